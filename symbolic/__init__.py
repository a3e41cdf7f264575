"""Models, spec files, Itô calculus, the prover and the checks."""
