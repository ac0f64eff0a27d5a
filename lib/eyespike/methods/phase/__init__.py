"""Event-related potentials, phase clustering and its mechanism (Katz 2020)."""
