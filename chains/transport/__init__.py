"""The transport map that independence draws come from, and its adaptation. A poor map costs only time."""
