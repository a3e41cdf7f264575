"""Stochastic volatility, declared by its dynamics."""
