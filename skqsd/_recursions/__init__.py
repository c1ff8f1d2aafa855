"""Model equations, one to a file, each with its parameters, bounds and starting values."""
