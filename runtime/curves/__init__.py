"""Curves in maturity: forward variance and discount factors, and the spline under both."""
