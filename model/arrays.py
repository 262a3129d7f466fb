"""The annotation of an array, whatever it holds."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
