"""Photographs to cameras, and to frames."""
