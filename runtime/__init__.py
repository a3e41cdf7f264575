"""Products, market data, engines and calibration. Runs generated code and never imports sympy."""
