"""The ways to price, a folder each, behind the interface in `base`."""
