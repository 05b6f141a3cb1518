"""Ray actors and the scheduling of jobs on them."""
