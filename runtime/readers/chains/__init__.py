"""From columns to clean European quotes."""
