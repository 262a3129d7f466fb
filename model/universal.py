"""One random walk for clusters, dwarfs and spectra with a cut-off."""

from .universal_0_2 import FirstUniversal


class Universal(FirstUniversal):
    """The walk that the `universal` preset fits."""

    label = "Universal walk"
