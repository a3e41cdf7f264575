"""One page about a model, to look at."""
