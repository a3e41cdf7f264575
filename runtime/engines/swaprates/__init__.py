"""Carr and Sun's models of one swap rate, in which realized variance is the clock.

These are no engines of their own. For a model with the capability `SwapRate`, the PDE engine calls on `solved.py`,
and the Monte Carlo engine on `simulated.py`.
"""
