"""Functions of a complex variable, compiled."""
