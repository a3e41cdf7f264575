"""Claims on swap levels by quadrature, where a few Gaussian factors set the curve."""
