"""The exception for what stops a sampler and can be mended by its user."""


class ChainError(RuntimeError):
    """The message names the file or the parameters, the cause and the mend."""
