"""What a fit is asked to be: keys, presets and parameters, and reading and printing them."""
