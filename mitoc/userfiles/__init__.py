"""Point and area files, as people and their programs save them."""
