"""One description for each halo finder."""
