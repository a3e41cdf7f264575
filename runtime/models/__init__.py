"""A generated model, as engines see it."""
