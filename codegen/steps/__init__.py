"""One time step of a simulation, which the schemes fill in."""
