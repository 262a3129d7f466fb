"""Runs of earlier releases, as today's code needs them. Nothing outside this module asks how old a run is.

Format 1 is that of halocal 0.1.0, and format 2 that of 0.2.0. Their files are converted as they are read, and stay as
they are. Their emulators are not kept: an unfinished run trains today's, and its chains restart from where they stand.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from halocal.chains import Assessment, Chains, StoppingRules, assess
from halocal.chains.convergence import BURN_IN_GROWTH, LEAST_BURN_IN
from halocal.chains.statistics import LEAST_STEPS, gelman_rubin, grubbs_outliers
from halocal.data import Target
from halocal.model import get_model
from halocal.model.arrays import Array
from halocal.model.registry import all_parameters
from halocal.model.trees.environment import Environment
from halocal.model.trees.roots import MassSampler

from ..config.keys import Config
from ..forests.measuring import Forests
from ..observables import Recipe
from ..observables.binning.population import population_of
from ..observables.registry import observable_type

RENAMED_MODELS = {"universal": "universal-0.2"}  # in formats 1 and 2, and today


def migrate_record(record: dict[str, Any]) -> dict[str, Any]:
    """The contents of `run.json`. Its "format" stays that of the release that began the run."""
    if record["format"] >= 3:
        return record
    model = record["config"]["model"]
    config = record["config"] | {"model": model | {"name": RENAMED_MODELS.get(model["name"], model["name"])}}
    baseline = record.get("baseline") or json.loads(files(__package__).joinpath("baseline-0.1.0.json").read_bytes())
    return record | {"config": config, "baseline": baseline, "kinds": ["concentrations"] * len(record["targets"])}


def migrate_request(record: dict[str, Any], request: Config) -> Config:
    """A request to resume that calls the run's model by its name of that time means the run's model."""
    name = RENAMED_MODELS.get(request.model.name, "")
    if record["format"] >= 3 or name != record["config"]["model"]["name"]:
        return request
    known = {parameter.name for parameter in all_parameters(get_model(name))}
    parameters = {key: prior for key, prior in request.parameters.items() if key in known}
    return request.model_copy(
        update={"model": request.model.model_copy(update={"name": name}), "parameters": parameters}
    )


def migrate_plan(plan: dict[str, Any]) -> dict[str, Any]:
    """The checkpoint's metadata. A plan without a design is one that cannot be sampled further."""
    if "stencil" not in plan:
        return plan
    dropped = "stencil", "correction"
    check = {"roughness": plan["check"]["scatter"], "error_left": plan["check"]["scatter"], "corrected": False}
    check |= {"walks": plan["check"]["draws"], "error_uncertainty": None} | plan["check"]
    kept = {key: value for key, value in plan.items() if key not in dropped}
    return kept | {"design": None, "check": check, "rough": list(plan["stencil"].get("fences", ()))}


def diagnosis_in(summary: dict[str, Any]) -> dict[str, Any]:
    """The contents of `diagnosis.json`, which format 1 kept in the summary alone."""
    fit = summary["goodness_of_fit"]
    if fit["p_value"] is None:
        return {}
    values = {key: fit[key] for key in ("p_value", "replicates", "dic", "effective_parameters")}
    values["tree_error"] = {name: entry["tree_error"] for name, entry in summary["parameters"].items()}
    return {"step": fit.get("measured_at_step", summary["steps"]), "burn_in": summary["burn_in"], "values": values}


def assess_as_begun(chains: Chains, rules: StoppingRules) -> Assessment:
    """0.1.0 applied Grubbs's test to the chains' plain means, which gives another burn-in and other outliers."""
    if chains.edition > 1:
        return assess(chains, rules)
    watched, steps = chains.draws[..., [chains.names.index(name) for name in rules.watch]], len(chains.draws)

    def outliers(window: slice) -> tuple[int, ...]:
        means = np.column_stack([watched[window].mean(axis=0), chains.log_posterior[window].mean(axis=0)])
        return grubbs_outliers(means, rules.outlier_alpha, rules.max_outliers)

    def has_mixed(window: slice) -> bool:
        draws = np.delete(watched[window], list(outliers(window)), axis=1)
        return all(gelman_rubin(column) <= rules.r_hat for column in np.moveaxis(draws, -1, 0))

    end = LEAST_BURN_IN
    while end + LEAST_STEPS <= steps and not has_mixed(slice(end // 2, end)):
        end = math.ceil(end * BURN_IN_GROWTH)
    first = end if end + LEAST_STEPS <= steps else steps // 2
    return Assessment(chains, rules, end, outliers(slice(first, steps)) if steps >= 2 * LEAST_STEPS else ())


@dataclass(frozen=True)
class _FixedSphere(Environment):
    """That of 0.1.0: the sphere does not grow with the halo, and heavier halos have none."""

    def strength(self, mass: Array) -> Array:
        return (self.enabled & (mass < self.mass)).astype(float)

    def in_clock(self, overdensity: Array) -> Array:
        return overdensity


def original_forests(recipe: Recipe, targets: Sequence[Target]) -> Forests:
    """The trees of a run of format 1. It kept no copy of a user's model, and only these can recognise that."""
    observables = []
    for index, target in enumerate(targets):
        population = population_of(target, recipe, power=1.0)
        environment = _FixedSphere(target.cosmology, float(target.redshift), recipe.environment)
        sampler = MassSampler(environment, population.mass_range, population.emphasis)
        roots = sampler.draw(recipe.trees, (recipe.seed, index), recipe.resolution)
        observables.append(observable_type("concentrations", recipe.form)(target, recipe, roots))
    return Forests(recipe, tuple(observables), tuple((index,) for index in range(len(targets))))
