"""Writing a run's summary, posterior and figures."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

from halocal.chains.files import write_atomically
from halocal.chains.pool import Pool
from halocal.chains.stopping import Interrupted

from ..outputs.libraries import find_matplotlib_a_home
from ..outputs.result import Result
from ..store.folder import POSTERIOR_FILE, SUMMARY_FILE, Diagnosis, RunFolder
from ..store.json_files import write_json
from ..store.posterior_file import posterior_bytes
from ..store.recording import FIGURES, record_diagnosis
from ..store.records import Diagnostics
from ..store.summary import has_draws, summarise
from .timing import Stopwatch


def write_results(
    pool: Pool,
    path: Path,
    diagnostics: Diagnostics | None,
    is_diagnosed: bool,
    stopwatch: Stopwatch,
    stopped: str | None,
) -> Result:
    """Unless the chains have just been diagnosed, any diagnostics of an earlier step are the ones reported."""
    stored = RunFolder(path)
    with stopwatch.stage("write", "Writing the results"):
        if is_diagnosed and stored.chains is not None and stored.assessment is not None:
            record_diagnosis(path, Diagnosis(len(stored.chains.draws), stored.assessment.burn_in, diagnostics))
        summary = summarise(stored)
        summary |= {"stopped_by": None if summary["finished"] else stopped, "timing": stopwatch.stages}
        result = Result(summary, stored)
        if has_draws(summary):
            write_json(path / SUMMARY_FILE, summary)
            write_atomically(path / POSTERIOR_FILE, posterior_bytes(result))
            _draw(result, pool)
    write_json(path / SUMMARY_FILE, summary)
    return result


def _draw(result: Result, pool: Pool) -> None:
    """Matplotlib is imported only now, when the trees have given back their memory."""
    find_matplotlib_a_home(result.folder)
    if pool.ranks > 1:  # threads would gain nothing, as they draw one figure at a time
        with suppress(Interrupted):  # a rank is frozen
            # Or else the other ranks would begin to import it only when this one had.
            pool.map(_import_figures, None, range(min(pool.ranks, len(FIGURES))))
            _figures().draw_run(result, result.folder, pool=pool)
            return
    _figures().draw_run(result, result.folder)


def _figures() -> ModuleType:
    return import_module("..outputs.figures", __package__)


def _import_figures(_: None, __: int) -> None:
    _figures()
