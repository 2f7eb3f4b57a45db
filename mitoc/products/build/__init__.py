"""Plan a scene, in one of the output types A to E."""
