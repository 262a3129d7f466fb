"""The contents of `summary.json`."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from halocal.chains import Assessment, JointPrior, Prior
from halocal.chains.posterior import is_active
from halocal.model.arrays import Array

from ..config.keys import Config
from ..likelihood.goodness import Prediction
from ..observables import Data
from .folder import RunFolder
from .records import Plan

FORMAT = 3  # each format has the keys of the one before, and more
REJECTED_BELOW = 0.01  # posterior predictive p-value
PULLED_BEYOND = 2.0  # prior sd between the prior's mean and the posterior's
CONSTRAINED_BELOW = 0.7  # posterior sd over prior sd
ROUGH_ABOVE = 1.0  # rms of the exact ln L about the one that is sampled
PEAKS_ABOVE = 2.0  # tree error over posterior sd
UNCHECKED_ABOVE = 0.05  # share of the draws that lie over 3 sd from those that validated the emulator
ADAPTING_BEYOND = 150  # steps. The presets need a few dozen
INEFFICIENT_BELOW = 0.5  # effective share of the forest after reweighting to the best γ1
CHECKSUM_DIGITS = 12  # of each target, in `prior.fitted_to`
CONFIRM = "confirm the result with --set likelihood.method=direct."


def kept(array: Array, assessment: Assessment) -> Array:
    """An array (step, chain, ...) without the burn-in and the rejected chains."""
    return np.delete(array[assessment.burn_in :], list(assessment.outliers), axis=1)


def has_draws(summary: dict[str, Any]) -> bool:
    return summary["steps"] > summary["restarted_at"]


def compared(form: str, prediction: Prediction) -> str:
    """What a χ² is summed over, under this `likelihood.form`."""
    counts: Counter[str] = Counter()
    for mass_bin in prediction.bins if form != "tails" else ():
        counts.update({"medians and scatters": 2} if form == "quantiles" else {"filled bins": mass_bin.filled_bins})
    for each in prediction.observables:
        counts.update({} if each.kind == "concentrations" and form != "tails" else {each.counted: each.count})
    return ", ".join(f"{count} {counted}" for counted, count in counts.items())


def compared_in(summary: dict[str, Any]) -> str:
    return compared(summary["likelihood"], Prediction.from_dict(summary["best_fit"]))


def restart_note(step: int) -> str:
    return (
        f"An earlier halocal took the first {step} steps, with another likelihood and sampler. They are kept, but "
        "count as burn-in, and the chains go on from where they stood."
    )


def repeated_data(config: Config, data: Sequence[Data]) -> list[str]:
    """A warning, if the prior has already learnt from some of the targets."""
    twice = [each.label for each in data if each.checksum[:CHECKSUM_DIGITS] in (config.prior.fitted_to or ())]
    if not twice:
        return []
    return [
        f"{twice[0]}{f' and {len(twice) - 1} more' * (len(twice) > 1)}: the prior was already fitted to these data, so "
        "they count twice and the error bars are too small. Leave them out, or leave out prior.posterior."
    ]


def summarise(run: RunFolder) -> dict[str, Any]:
    """What is known of a run at any stage. What is not known yet is None."""
    chains, plan, assessment, config = run.chains, run.plan, run.assessment, run.settings
    diagnosis = run.diagnosis
    diagnostics = diagnosis.values if diagnosis else None
    summary: dict[str, Any] = {
        "format": FORMAT,
        "run_format": run.format,
        "converged": bool(assessment and assessment.converged),
        "finished": bool(assessment and assessment.converged and run.is_diagnosed),
        "reason": assessment.reason if assessment else "sampling has not begun",
        "target": " + ".join(target.name for target in run.data),
        "target_is_summary": any(target.is_summary for target in run.targets),
        "targets": [{"name": target.name, "label": target.label, "sha256": target.checksum} for target in run.data],
        "model": config.model.name,
        "profile": config.model.profile,
        "likelihood": config.likelihood.form,
        "seed": config.seed,
        "trees": config.trees.count,
        "chains": config.sampler.chains,
        "steps": 0 if chains is None else len(chains.draws),
        "restarted_at": 0 if chains is None else chains.first_step,
        "moves": config.sampler.moves,
        "chi2": None,
        "parameters": {},
        "warnings": _target_warnings(run.data) + repeated_data(config, run.data),
    }
    if chains is None or plan is None or assessment is None:
        return summary
    best, draws = plan.best_fit, kept(chains.draws, assessment)
    summary |= {
        "burn_in": assessment.burn_in,
        "outliers": list(assessment.outliers),
        "acceptance": float(chains.accepted.mean()) if chains.accepted.size else None,
        "nan_likelihoods": chains.nan_count,
        "method": plan.method,
        "fast_path_check": plan.check,
        "watched": plan.watched,
        "chi2": best.chi2,
        "goodness_of_fit": {
            "filled_bins": sum(mass_bin.filled_bins for mass_bin in best.bins),
            "measured_at_step": diagnosis.step if diagnosis and diagnostics else None,
            "p_value": diagnostics and diagnostics.p_value,
            "replicates": diagnostics and diagnostics.replicates,
            "rejected": diagnostics and diagnostics.p_value < REJECTED_BELOW,
            "dic": diagnostics and diagnostics.dic,
            "effective_parameters": diagnostics and diagnostics.effective_parameters,
        },
        "best_fit": best.to_dict(),
    }
    active = is_active(run.priors, plan.inert, run.correlation)
    for index, (name, moments) in enumerate(JointPrior(run.priors, run.correlation).moments().items()):
        summary["parameters"][name] = _statistics(draws[..., index].ravel(), moments, not active[index]) | {
            "tree_error": diagnostics and diagnostics.tree_error[name],
            "r_hat": assessment.r_hat[name],
            "gelman_rubin": assessment.gelman_rubin.get(name),
            "ess": assessment.ess[name],
            "tau": assessment.tau[name],
        }
    summary["warnings"] += _warnings(summary, run.priors) + emulator_warnings(plan) + _arms(chains.refits)
    if plan.method == "fast" and draws.size:
        summary["warnings"] += _strays(plan, dict(zip(chains.names, draws.T, strict=True)))
    return summary


def _statistics(draws: Array, prior_moments: tuple[float, float], inert: bool) -> dict[str, Any]:
    draws = draws if draws.size else np.full(2, np.nan)
    mean, sd = float(draws.mean()), float(draws.std(ddof=1))
    prior_mean, prior_sd = map(float, prior_moments)
    shift, narrowing = (mean - prior_mean) / prior_sd, sd / prior_sd
    if inert:
        verdict = "inert"
    elif abs(shift) > PULLED_BEYOND:
        verdict = "pulled"
    else:
        verdict = "constrained" if narrowing < CONSTRAINED_BELOW else "prior"
    return {
        "mean": mean,
        "sd": sd,
        "median": float(np.median(draws)),
        "interval_68": np.quantile(draws, [0.15865, 0.84135]).tolist(),
        "interval_95": np.quantile(draws, [0.025, 0.975]).tolist(),
        "prior_mean": prior_mean,
        "prior_sd": prior_sd,
        "verdict": verdict,
    }


def _target_warnings(targets: Sequence[Data]) -> list[str]:
    """Each once, however many targets share it."""
    labels: dict[str, list[str]] = {}
    for target in targets:
        for warning in target.warnings:
            labels.setdefault(warning, []).append(target.label)
    return [
        f"{names[0]}{f' and {len(names) - 1} more' * (len(names) > 1)}: {warning}" for warning, names in labels.items()
    ]


def _arms(refits: Sequence[int]) -> list[str]:
    if not refits or refits[-1] <= ADAPTING_BEYOND:
        return []
    return [
        f"The proposals were still adapting at step {refits[-1]}, so this posterior is far from normal. It may have an "
        "arm that no chain has entered, which no test of convergence can see. Compare seeds, or free fewer parameters."
    ]


def _strays(plan: Plan, draws: dict[str, Array]) -> list[str]:
    """The emulator is validated on short chains, so say if the run later went where those did not."""
    beyond = {name: np.mean(np.abs(draws[name] - mean) > 3 * sd) for name, (mean, sd) in plan.checked_region.items()}
    shares = {name: share for name, share in beyond.items() if share > UNCHECKED_ABOVE}
    return [
        f"{share:.0%} of the draws of {name} lie far from where the emulator was validated. "
        f"Narrow its prior, or {CONFIRM}"
        for name, share in (shares | (plan.design.strays(draws) if plan.design else {})).items()
    ]


def emulator_warnings(plan: Plan) -> list[str]:
    warnings = [
        f"The trees respond roughly to {name}, so the likelihood has bumps in it that belong to this forest. Another "
        "seed may favour another bump, and move the result by more than its width and its tree error. Compare seeds."
        for name in plan.rough
    ]
    check = plan.check
    if plan.method == "fast" and not check["passed"]:
        warnings.append(
            f"The emulator may have moved a main parameter by {error_left(check)} of its error bar, so it could not be "
            f"shown to meet likelihood.tolerance. If that matters, {CONFIRM}"
        )
    if plan.method == "fast" and check["rms"] > ROUGH_ABOVE:
        warnings.append(
            f"The emulator's ln L is {check['rms']:.1f} (rms) from the exact one, so the posterior is a smoothed one, "
            f"and the chains may have missed a narrow peak. Compare seeds, or {CONFIRM}"
        )
    return warnings


def error_left(check: dict[str, Any]) -> str:
    uncertainty = check.get("error_uncertainty")
    return f"{check.get('error_left', check['scatter']):.2f}" + ("" if uncertainty is None else f" ± {uncertainty:.2f}")


def _warnings(summary: dict[str, Any], priors: dict[str, Prior]) -> list[str]:
    fit, best, parameters = summary["goodness_of_fit"], summary["best_fit"], summary["parameters"]
    watched = {name: parameters[name] for name in summary["watched"]}
    warnings = []
    if fit["rejected"]:
        warnings.append(
            f"The data reject this model (chi2 = {summary['chi2']:.0f} on {compared_in(summary)}). "
            "The error bars hold only within the model, and understate the real uncertainty."
            + " Compare with another model, such as the `extended` preset."
            * (summary["model"] == "walk" and bool(best["bins"]))
        )
    noisy = {name: entry["tree_error"] / entry["sd"] for name, entry in watched.items() if entry["tree_error"]}
    if noisy and (worst := max(noisy.values())) > 0.5:
        enough = math.ceil(summary["trees"] * (worst / 0.4) ** 2 / 1000) * 1000
        warnings.append(
            f"The trees' own error on {', '.join(name for name in noisy if noisy[name] > 0.5)} is up to "
            f"{worst:.2f} of the posterior width, so another seed would move the result by that much. "
            + "So small a forest may also give other peaks, which the chains do not find. " * (worst > PEAKS_ABOVE)
            + f"Run with --set trees.count={enough} or more."
        )
    if pulled := [name for name, entry in parameters.items() if entry["verdict"] == "pulled"]:
        warnings.append(
            f"The data pull {', '.join(pulled)} over {PULLED_BEYOND:g} sd from the prior, "
            "so the result depends on the assumed prior widths."
        )
    for name, entry in watched.items():
        to_bound = min(entry["mean"] - priors[name].low, priors[name].high - entry["mean"])
        if to_bound < 1.5 * entry["sd"] < entry["prior_sd"]:
            warnings.append(f"{name} lies against a bound of its prior. Widen parameters.{name}.")
    if best["reweighting_efficiency"] < INEFFICIENT_BELOW:
        warnings.append(
            f"gamma1 = {best['parameters']['gamma1']:.3f} is far from the value that the trees were grown at: "
            f"only {best['reweighting_efficiency']:.0%} of the forest is effective. Centre its prior there, or fix it."
        )
    if best["trees_out_of_range"] > 0.01 * best["trees"]:
        warnings.append(f"{best['trees_out_of_range']} trees lie beyond the tabulated concentrations, 0.3 to 500.")
    return warnings
