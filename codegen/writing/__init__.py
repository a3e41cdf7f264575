"""From expressions to Python text."""
