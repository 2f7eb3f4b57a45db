"""Make sample flights."""
