"""Today's spot, and its curves of rates, dividends and forward variance."""
