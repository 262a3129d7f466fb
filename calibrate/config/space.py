"""The parameters of a fit: which are free, under what priors, and which are of interest."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from halocal.chains import ChainError, Correlation, JointPrior, LogUniform, Normal, Prior, Uniform
from halocal.model import ConcentrationModel, Parameter, get_model
from halocal.model.arrays import Array
from halocal.model.parameters import Values, complete
from halocal.model.registry import all_parameters

from ..errors import InputError
from .keys import Config, PriorSettings


class Space:
    """The model's parameters under a configuration. Making one checks every name and range."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.model = get_model(config.model.name, config.model.profile)
        self.parameters = {parameter.name: parameter for parameter in all_parameters(self.model)}
        given = {name: setting.fixed for name, setting in config.parameters.items() if setting.fixed is not None}
        unknown = {name: 0.0 for name in config.parameters if name not in self.parameters}
        self.fixed = complete(self.parameters.values(), {"a_env": config.trees.environment} | given | unknown)
        if _needs_a_width(config, self.model):
            self.parameters["added_scatter"] = replace(self.parameters["added_scatter"], value=0.1, uniform=(0.0, 0.5))
            self.fixed["added_scatter"] = given.get("added_scatter", 0.1)
        self.settings = {
            name: config.parameters.get(name) or _default(parameter) for name, parameter in self.parameters.items()
        }
        self.priors = {
            name: make_prior(self.parameters[name], setting)
            for name, setting in self.settings.items()
            if setting.fixed is None
        }

    @cached_property
    def correlation(self) -> Correlation | None:
        return correlation_of(self.config, self.priors)

    @cached_property
    def prior(self) -> JointPrior:
        return JointPrior(self.priors, self.correlation)

    def resolved_config(self) -> Config:
        """The configuration with every prior written out, so that it does not depend on defaults."""
        written = {
            name: setting
            for name, setting in self.settings.items()
            if name != "a_env" or name in self.config.parameters
        }
        return self.config.model_copy(update={"parameters": written})

    def values(self, points: Array) -> list[dict[str, float]]:
        """Every parameter by name, for each row of free ones."""
        return [self.fixed | dict(zip(self.priors, row, strict=True)) for row in np.atleast_2d(points).tolist()]

    def central(self, given: Values | None = None) -> dict[str, float]:
        """Every parameter: as given, or else its fixed value, the centre of its prior or the published fit.

        A model that comes with values of its own keeps each one that lies within two widths of a normal prior's centre.
        """
        centres = {}
        for name, setting in self.settings.items():
            if setting.normal:
                (centre, width), own = setting.normal, self.parameters[name].value
                centres[name] = own if self.model.fiducial and abs(own - centre) < 2 * width else centre
        return complete(self.parameters.values(), self.values(self.fiducial)[0] | centres | dict(given or {}))

    @property
    def fiducial(self) -> Array:
        """The middle of each normal prior, and otherwise the published value if the prior allows it."""
        return np.array(
            [
                self.fixed[name]
                if not isinstance(prior, Normal) and prior.low < self.fixed[name] < prior.high
                else float(prior.quantile(np.array(0.5)))
                for name, prior in self.priors.items()
            ]
        )

    @property
    def primary(self) -> list[str]:
        """Free parameters that the data, not a prior, are meant to decide."""
        return [
            name
            for name, prior in self.priors.items()
            if self.parameters[name].sd is None or not isinstance(prior, Normal)
        ]


def correlation_of(config: Config, priors: dict[str, Prior]) -> Correlation | None:
    names, matrix = config.prior.names, config.prior.correlation
    if names is None or matrix is None:
        return None
    if others := [name for name in names if not isinstance(priors.get(name), Normal)]:
        raise InputError(f"prior.names: {others[0]} has no normal prior. Give it one, or take it out of [prior].")
    try:
        return Correlation(names, matrix)
    except (ChainError, ValueError) as error:
        raise InputError(f"prior.correlation: {error}") from None


def _needs_a_width(config: Config, model: ConcentrationModel) -> bool:
    """Halo by halo, a model with no scatter of its own has to be given one."""
    has_halos = any("halos" in (table.kinds or ()) for table in (config.target, *config.targets))
    return has_halos and type(model).scatter is ConcentrationModel.scatter


def _default(parameter: Parameter) -> PriorSettings:
    if parameter.uniform:
        return PriorSettings(uniform=list(parameter.uniform))
    if parameter.sd:
        return PriorSettings(normal=[parameter.value, parameter.sd])
    return PriorSettings(fixed=parameter.value)


def make_prior(parameter: Parameter, settings: PriorSettings) -> Prior:
    low, high = parameter.limits
    if settings.normal:
        mean, sd = settings.normal
        if low - 3 * sd <= mean <= high + 3 * sd:
            return Normal(mean, sd, low, high)
    elif (bounds := settings.uniform or settings.log_uniform) and low <= bounds[0] and bounds[1] <= high:
        return (Uniform if settings.uniform else LogUniform)(*bounds)
    raise InputError(f"parameters.{parameter.name}: the prior is out of range. Keep it within {low} to {high}.")
