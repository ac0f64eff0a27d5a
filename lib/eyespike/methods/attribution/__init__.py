"""Whether a response comes from the brain or from outside it."""
