"""Halos and relations from a calibrated model."""
