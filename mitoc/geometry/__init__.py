"""Coordinates, footprints and pixel-to-ground models. Nothing here reads or writes files."""
