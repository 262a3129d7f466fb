"""Smooth tables of concentration against mass and redshift: how they are sampled, fitted, kept and read."""
