"""From a model to Python source text."""
