"""The posteriors. Each is a run of its own under `runs`, which a second call continues."""

from ..errors import Unfinished
from ..fitting.running import fit
from ..outputs.figures import caption, overlay
from ..predictions.table import Table
from .study import MODELS, Plate, Study


def posterior(study: Study, model: str) -> Plate:
    result = fit(study.pool, study.config(model), study.out / "runs" / model, resuming=True, progress=False)
    summary = result.summary
    if not result.converged:
        cause = summary["stopped_by"] or "sampler.max_steps reached"
        raise Unfinished(
            f"The fit in {result.folder} stopped at step {summary['steps']} ({cause}). "
            "Give the same command again to go on, with a higher limit if one was reached."
        )
    names = summary["watched"]
    figure = overlay([result], names, [f"{MODELS[model].label}\n" + caption(result, "\n")])
    table = Table({"target": study.target.label} | {name: result.draws[name].ravel() for name in names})
    fitted = summary["parameters"]
    estimates = [f"{name} = {fitted[name]['mean']:.4g} +- {fitted[name]['sd']:.2g}" for name in names]
    return Plate(figure, table, [", ".join([*estimates, f"chi2 = {summary['chi2']:.0f}"])])
