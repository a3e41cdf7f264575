"""Prices from the transform of the log stock, integrated variance and the states."""
