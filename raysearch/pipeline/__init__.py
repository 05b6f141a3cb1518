"""A whole search, as a library: from settings and data to results."""
