"""Elevation files to a ground surface, and back."""
