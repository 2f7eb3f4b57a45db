"""Stored pixels to arrays, and back."""
