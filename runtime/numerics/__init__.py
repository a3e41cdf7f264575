"""Numerical methods that know no model, product or market."""
