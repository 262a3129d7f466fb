"""The walk on trees that a user supplies: as arrays, or as a whole box of files."""
