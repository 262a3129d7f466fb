"""Where chains try to go next. Nothing here decides what is accepted, so a poor proposal costs only time."""
