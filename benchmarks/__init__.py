"""Measurements of speed, memory and statistical honesty. Run `python -m benchmarks --help`."""
