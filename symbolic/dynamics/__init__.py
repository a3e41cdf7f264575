"""How the states and the stock move, and the calculus of that."""
