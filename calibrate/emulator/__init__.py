"""The emulator: a polynomial for every number that is measured of the trees, its correction and its validation."""
