"""Settings of the analyses."""
