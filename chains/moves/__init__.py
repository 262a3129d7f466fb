"""The moves, one to a file. Each is an emcee move, and leaves the posterior as it is."""
