"""The expressions that a spec may hold: how they are read, printed and evaluated."""
