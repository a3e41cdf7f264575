"""Carr and Sun's models of the swap rate, with no volatility process."""
