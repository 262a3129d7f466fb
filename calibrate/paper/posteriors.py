"""The posteriors. Each is a run of its own under `runs`, which a second call continues."""

from ..config.loading import load_config
from ..fitting.running import fit
from ..outputs.figures import caption, overlay
from ..outputs.text import printable
from ..predictions.table import Table
from .study import MODELS, Plate, Study

FIT_SECONDS = 1800.0  # for each fit, unless sampler.max_time is set


class FitStopped(Exception):
    """A fit has not converged. `at_limit` is false if a signal stopped it, which is meant for the later fits too."""

    def __init__(self, message: str, at_limit: bool) -> None:
        super().__init__(message)
        self.at_limit = at_limit


def posterior(study: Study, model: str) -> Plate:
    config = study.config(model)
    config = load_config(config, settings={"sampler.max_time": config.sampler.max_time or FIT_SECONDS})
    result = fit(study.pool, config, study.out / "runs" / model, resuming=True, progress=False)
    summary = result.summary
    if not result.converged:
        cause = summary["stopped_by"] or "sampler.max_steps reached"
        message = f"the fit in {result.folder} stopped at step {summary['steps']} ({cause})"
        raise FitStopped(message, at_limit=cause.startswith("sampler."))
    names = summary["watched"]
    figure = overlay([result], names, [f"{MODELS[model].label}\n" + caption(result, "\n")])
    table = Table({"target": study.target.label} | {name: result.draws[name].ravel() for name in names})
    fitted = summary["parameters"]
    estimates = [f"{name} = {fitted[name]['mean']:.4g} +- {fitted[name]['sd']:.2g}" for name in names]
    headline = ", ".join([*estimates, f"chi2 = {summary['chi2']:.0f}"])
    findings = [headline, *(f"Warning: {printable(warning)}" for warning in summary["warnings"])]
    return Plate(figure, table, findings, cosmology=study.target.cosmology, model=model)
