"""Finite differences in one or two dimensions."""
