"""Tiles, the lattice, the ladder, the swarms and the list of distinct sources."""
