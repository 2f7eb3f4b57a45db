"""Composites and footprints as files of their own."""
