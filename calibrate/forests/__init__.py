"""The trees of a fit: which are grown, and what its observables measure of them."""
