"""Random specs with jumps, and their judge."""
