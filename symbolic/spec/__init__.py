"""A model as the user declares it, in Python or TOML."""
