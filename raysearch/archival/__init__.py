"""Search the data for binaries whose mergers were seen from the ground."""
