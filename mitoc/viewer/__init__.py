"""The screener in the browser, and plots for notebooks."""
