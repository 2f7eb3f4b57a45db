"""Adjust the cameras of overlapping photographs until they agree."""
