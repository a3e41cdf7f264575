"""Simulation: random numbers, the time grid, paths and their statistics."""
