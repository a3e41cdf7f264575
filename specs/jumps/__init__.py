"""Models in which the stock or the variance jumps."""
