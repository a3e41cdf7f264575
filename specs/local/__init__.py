"""Local volatility: the stock is the only state."""
