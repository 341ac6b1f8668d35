"""Where cells live: meshes, walls, and functions of position."""
