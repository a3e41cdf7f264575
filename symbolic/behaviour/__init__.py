"""What a diffusion does at the edge of its state space: whether it gets there, and how fast it can grow."""
