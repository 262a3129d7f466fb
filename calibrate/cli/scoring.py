"""The command that scores a model against simulations."""

from collections.abc import Callable

COMMANDS: tuple[Callable[..., None], ...] = ()
