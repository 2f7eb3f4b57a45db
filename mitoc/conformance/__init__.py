"""Check files against the criteria of the MITOCA specification."""
