"""Parameters in, ln L out: a sum over observables, exact or emulated."""
