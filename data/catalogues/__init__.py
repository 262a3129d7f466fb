"""From a halo finder's columns to host halos and their trees."""
