"""Conditional means from simulated paths: least squares on the states, and a correction for what it misses."""
