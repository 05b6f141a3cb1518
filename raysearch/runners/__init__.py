"""Where jobs run, and how each is run only once."""
