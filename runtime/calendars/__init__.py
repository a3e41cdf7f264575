"""Dates, time zones and the hours of exchanges."""
