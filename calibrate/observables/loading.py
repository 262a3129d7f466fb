"""Reading the targets of every kind that a configuration names."""

from ..config.keys import Config
from ..config.loading import held_target, kinds_in, refuse_repeats, target_tables
from .base import Data
from .registry import kind_of, observable_type


def load_data(config: Config) -> list[Data]:
    """In the order of `[[targets]]`, and then of each one's `kinds`."""
    data = []
    for table in target_tables(config):
        if (held := held_target(config, table)) is not None:
            kind_of(held)
            data.append(held)
        else:
            data += [each for kind in kinds_in(table) for each in observable_type(kind).load(table)]
    refuse_repeats(data)
    return data
