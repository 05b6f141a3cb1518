"""Find and subtract resolvable Galactic binaries: a means to the search, and no global fit."""
