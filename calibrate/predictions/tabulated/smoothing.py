"""A smooth surface through noisy samples in mass and redshift.

It is a sum of Gaussian bumps, of several widths, in the variables that concentration is simple in. Each group of
bumps has a normal prior on its heights, whose width is set by the evidence (MacKay 1992). A group that the samples
do not ask for so drops out, and the noise of all samples is averaged over the few that remain.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve

from halocal.model import Cosmology
from halocal.model.arrays import Array

from ..selection import relaxation_time

# The variables of each group, and the spacing of its bumps in each.
GROUPS = (
    {"mass": 2.0},
    {"mass": 0.5},
    {"expansion": 0.6},
    {"height": 0.8},
    {"height": 0.25},
    {"lateness": 0.5},
    {"lateness": 0.2},
    {"lateness": 0.08},
    {"mass": 3.0, "expansion": 1.0},
    {"mass": 1.0, "expansion": 0.6},
    {"lateness": 0.5, "expansion": 1.0},
    {"lateness": 0.5, "mass": 3.0},
)
ITERATIONS = 25
GAMMA2 = 0.124  # the published one. It shapes a variable of the fit, and need not be the model's


def lateness(cosmology: Cosmology, mass: Array, redshift: ArrayLike) -> Array:
    """ln of the relaxation time over the time in which a halo doubles, both on the trees' own clock.

    The share of halos that are relaxed depends on little else, and their concentrations mostly on this.
    """
    then = cosmology.redshift_at(cosmology.age(redshift) - relaxation_time(cosmology, redshift))
    height = cosmology.peak_height(mass, redshift)
    doubling = np.sqrt(np.maximum((cosmology.sigma(mass / 2) / cosmology.sigma(mass)) ** 2 - 1, 1e-8))
    return np.log((cosmology.peak_height(mass, then) - height) / doubling * height**GAMMA2)


def _variables(cosmology: Cosmology, mass: Array, redshift: Array) -> dict[str, Array]:
    return {
        "mass": np.log10(mass),
        "expansion": np.log1p(redshift),
        "height": np.log(cosmology.peak_height(mass, redshift)),
        "lateness": np.arcsinh(lateness(cosmology, mass, redshift) - 0.7),  # bumps lie closest where the cut bites
    }


@dataclass(frozen=True)
class Smoother:
    """Takes values at the sampled points to values at the wanted ones."""

    sampled: Array  # (point, term)
    wanted: Array
    group: Array  # of each term

    @classmethod
    def between(cls, cosmology: Cosmology, sampled: tuple[Array, Array], wanted: tuple[Array, Array]) -> "Smoother":
        """Points are given as virial masses in Msun, and redshifts."""
        variables = _variables(cosmology, *np.hstack([sampled, wanted]))
        count = sampled[0].size
        standard = [(values - values.mean()) / values.std() for values in variables.values()]
        blocks = [np.ones((standard[0].size, 1)), np.column_stack(standard)]
        for spacings in GROUPS:
            bumps = np.ones((standard[0].size, 1))
            for name, spacing in spacings.items():
                along = _bumps(variables[name], spacing)
                bumps = (bumps[:, :, None] * along[:, None, :]).reshape(len(bumps), -1)
            blocks.append(bumps[:, bumps.max(axis=0) > 0.1])
        terms = np.hstack(blocks)
        group = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return cls(terms[:count], terms[count:], group)

    def __call__(self, values: Array, weight: Array) -> Array:
        """(wanted point, column) from (sampled point, column). Columns share one smoothness.

        `weight` is the inverse variance of each point's values, up to a common factor that is fitted.
        """
        mean = np.average(values, axis=0, weights=weight)
        scaled = (values - mean) * np.sqrt(weight / weight.mean())[:, None]
        if not np.abs(scaled).max() > 1e-12:
            return np.tile(mean, (len(self.wanted), 1))
        terms = self.sampled * np.sqrt(weight / weight.mean())[:, None]
        gram, projected = terms.T @ terms, terms.T @ scaled
        total = partial(np.bincount, self.group)
        ridge = np.ones(self.group.max() + 1)  # the noise's variance over each group's
        for _ in range(ITERATIONS):
            inverse = cho_solve(cho_factor(gram + np.diag(ridge[self.group])), np.eye(len(gram)))
            heights = inverse @ projected
            determined = total(1 - ridge[self.group] * np.diag(inverse))
            noise = np.square(scaled - terms @ heights).sum() / (len(terms) - determined.sum())
            ridge = np.clip(noise * determined / (total(np.square(heights).sum(axis=1)) + 1e-300), 1e-5, 1e8)
        return mean + self.wanted @ heights


def _bumps(values: Array, spacing: float) -> Array:
    centres = spacing * np.arange(np.floor(values.min() / spacing) - 1, np.ceil(values.max() / spacing) + 2)
    return np.exp(-0.5 * ((values[:, None] - centres) / spacing) ** 2)
