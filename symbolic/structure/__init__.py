"""Structure in the equations, found whatever they are called and however they are spelt."""
