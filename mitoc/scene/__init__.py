"""Scenes, looks, volumes and components: finding them in files, and drilling down to them."""
