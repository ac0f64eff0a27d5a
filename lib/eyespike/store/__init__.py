"""The stage cache, its codec and provenance."""
