"""Reduce, warp and blend frames onto a grid."""
