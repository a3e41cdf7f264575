"""Exact algebra on a region: zeros, signs, limits and integrals."""
