"""Time-stepping schemes, one a file. Each writes the assignments of a `Step`."""
