"""A run's folder, and reading it back. Nothing here grows a tree or draws a figure."""
