"""Limits on the time that algebra may take."""
