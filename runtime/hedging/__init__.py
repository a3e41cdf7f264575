"""Sensitivities, and the hedges that follow from them."""
