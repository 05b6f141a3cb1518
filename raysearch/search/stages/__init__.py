"""The stages of a tile's search. `tile_search.py` calls them in order."""
