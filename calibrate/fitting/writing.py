"""Writing a run's summary, posterior and figures."""

from ..outputs.figures import draw_run
from ..store.folder import SUMMARY_FILE, RunFolder, write_json
from ..store.posterior_file import write_posterior
from ..store.records import Diagnostics
from ..store.result import Result
from ..store.summary import summarise
from .timing import Stopwatch


def write_results(run: RunFolder, diagnostics: Diagnostics | None, stopwatch: Stopwatch, stopped: str | None) -> Result:
    summary = summarise(run, diagnostics)
    summary |= {"stopped_by": None if summary["converged"] else stopped, "timing": stopwatch.stages}
    result = Result(summary, run)
    if summary["steps"]:
        write_json(run.path / SUMMARY_FILE, summary)
        with stopwatch.stage("write", "Writing the posterior and the figures"):
            write_posterior(result)
            draw_run(result, run.path)
    write_json(run.path / SUMMARY_FILE, summary)
    return result
