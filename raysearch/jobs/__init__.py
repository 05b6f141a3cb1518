"""Units of work, where they run, and how each is run only once."""
