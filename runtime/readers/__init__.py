"""Reads the files that users bring: `tables`, then `columns`, then `chains`."""
