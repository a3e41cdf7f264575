"""The stock's own past sets its volatility, so one noise drives everything."""
