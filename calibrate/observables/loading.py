"""Reading the targets of every kind that a configuration names."""

from halocal.data import DataError, TargetSettings
from halocal.data.errors import MissingKeys
from halocal.data.kinds import other_kinds

from ..config.keys import Config
from ..config.loading import held_target, kinds_in, refuse_repeats, target_tables
from .base import Data
from .registry import kind_of, observable_type


def load_data(config: Config) -> list[Data]:
    """In the order of `[[targets]]`, and then of each one's `kinds`."""
    data = [each for table in target_tables(config) for each in load_table(config, table)]
    refuse_repeats(data)
    return data


def load_table(config: Config, table: TargetSettings) -> list[Data]:
    """Those of one entry."""
    if (held := held_target(config, table)) is not None:
        kind_of(held)
        return [held]
    try:
        return [each for kind in kinds_in(table) for each in observable_type(kind).load(table)]
    except DataError as error:
        if table.kinds or isinstance(error, MissingKeys) or not (others := other_kinds(table)):
            raise
        raise DataError(f"{error}\nTo fit its {' and '.join(others)}, set target.kinds={','.join(others)}.") from None
