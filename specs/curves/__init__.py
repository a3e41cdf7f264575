"""Models that are built around the forward variance curve."""
