"""Carr and Sun's models of one swap rate, in which realized variance is the clock."""
