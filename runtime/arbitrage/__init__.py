"""Static arbitrage among option quotes. Buehler (2006b), section 7.3 and appendix D."""
