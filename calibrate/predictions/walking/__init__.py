"""The walk on trees that a user supplies: their links are mended, and their nodes spaced as ours are."""
