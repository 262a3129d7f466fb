"""The one exception that bad input to the physics raises."""


class ModelError(ValueError):
    """A cosmology, parameter or model that cannot be used. The message says how to mend it."""
