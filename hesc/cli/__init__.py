"""The hesc command."""
