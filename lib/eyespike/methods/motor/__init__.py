"""Motor mapping (Miller 2007)."""
