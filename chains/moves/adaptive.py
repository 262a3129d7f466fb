"""Differential evolution (ter Braak 2006) as an emcee move, in coordinates that are learnt in the burn-in.

A long walk on the guide would end in an independent draw from it, so the move makes that draw directly, and the
more often the better the guide fits. Where the posterior has an excess over the guide, draws are refused, so a chain
there takes local steps in their place. The acceptance allows for all of this, and is exact whatever the guide is.
"""

import math
from typing import Any, NamedTuple

import emcee
import numpy as np
from scipy.special import expit
from threadpoolctl import ThreadpoolController

from ..approximation import Approximation
from ..posterior import Density
from ..priors import Array, Normal
from ..record import Chains
from .differences import differences, plain_step
from .guide import Guide, Straightened
from .learning import Visits, refit
from .schedule import is_refit_due

# The kinds of proposal. The last two are differential evolution, in z and in the parameters themselves.
DRAW, PARTIAL_DRAW, STRAIGHT_STEP, PLAIN_STEP = range(4)
LOCAL_SHARES = 0.4, 0.35, 0.25  # of the last three, among the proposals that are not draws
DRAW_SHARES = 0.05, 0.96  # the least and the most
HOPELESS = 2.0  # a chain this far above a usual draw in excess makes half as many draws
WIDE_SHARE = 0.08  # of draws, which are spread more widely in the curved parameters so that tails are reached
CURVED_ONLY = 0.7  # of the steps in z
MOST_TRIES = 3, 12, 64  # draws made for each one wanted, in turn, until enough fall inside the priors
CURVED = 4, 10  # the least and the most parameters that the guide may bend
LEAST_INSIDE = 0.03  # of the guide's draws, below which it is given up
MOST_VISITS = 2400


class AdaptiveMove(emcee.moves.Move):
    """Call `adapt` before each step. Without an approximation, the first guide is the spread of the start."""

    def __init__(self, density: Density, approximation: Approximation | None, chains: Chains) -> None:
        self._density, self._libraries = density, ThreadpoolController()
        if approximation:
            mean, covariance = approximation.mean, approximation.factor @ approximation.factor.T
        else:
            start = chains.start[:, density.active]
            variances = np.where(np.ptp(start, axis=0) > 0, start.var(axis=0), density.widths**2)
            mean, covariance = start.mean(axis=0), np.diag(variances)
        self._guide = Guide.normal(mean, covariance, *_first_order(density, np.sqrt(np.diag(covariance))))
        for step in chains.refits:
            self._refit(chains, step)

    def adapt(self, chains: Chains) -> tuple[int, ...]:
        """Refit the guide if that is due before the next step of these chains. Returns their refits as they now are."""
        if not is_refit_due(chains.draws, max(chains.refits, default=0)):
            return chains.refits
        self._refit(chains, len(chains.draws))
        return *chains.refits, len(chains.draws)

    def _refit(self, chains: Chains, step: int) -> None:
        visits = _visits(self._density, chains, step)
        if min(visits.held_out.sum(), (~visits.held_out).sum()) >= 4:
            with self._libraries.limit(limits=1):  # a threaded sum rounds differently
                self._guide = refit(self._guide, visits, afresh=self._share_inside() < LEAST_INSIDE)

    def _share_inside(self) -> float:
        """Of the guide's draws. One that lies far beyond a prior's bound may fit well, and yet be of no use."""
        low, high = self._density.bounds
        with np.errstate(all="ignore"):
            points = self._guide.bend(np.random.default_rng(0).standard_normal((200, low.size)))
        return float(((low <= points) & (points <= high)).all(axis=1).mean())

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        """One step of every chain: a random half by way of the other, and then the other way about."""
        random = np.random.default_rng(model.random.randint(2**32, size=4))
        first_half = random.permutation(len(state.coords)) % 2 == 0
        accepted = np.zeros(len(state.coords), bool)
        for moving in (first_half, ~first_half):
            with np.errstate(all="ignore"):  # far from the chains, the guide's polynomials may overflow
                now = self._locate(state.coords)
                excess = state.log_prob - now.log_inert_prior - now.log_draw_density
                usual = _usual_excess(excess[~moving])
                kinds = random.choice([PARTIAL_DRAW, STRAIGHT_STEP, PLAIN_STEP], moving.sum(), p=LOCAL_SHARES)
                kinds[random.random(kinds.size) < _draw_share(excess[moving] - usual)] = DRAW
                points = self._density.complete(self._moved(now, moving, kinds, random), random)
            lost = ~np.isfinite(points).all(axis=1)
            points[lost] = state.coords[moving][lost]
            log_posterior, log_likelihood = model.compute_log_prob_fn(points)
            with np.errstate(all="ignore"):
                then = self._locate(points)
                new_excess = log_posterior - then.log_inert_prior - then.log_draw_density
                old = _log_flow(now, state.log_prob, excess - usual)[kinds, moving]
                new = _log_flow(then, log_posterior, new_excess - usual)[kinds, np.arange(kinds.size)]
                accepted[moving] = (new - old > -random.standard_exponential(kinds.size)) & ~lost
            state = self.update(state, emcee.State(points, log_posterior, log_likelihood), accepted, moving)
        return state, accepted

    def _locate(self, points: Array) -> "_Place":
        density, active = self._density, points[:, self._density.active]
        at = self._guide.straighten(self._guide.inputs(active))
        log_inert_prior = density.log_inert_prior(points)
        return _Place(active, at, self._log_draw_density(at.z) + at.log_jacobian, log_inert_prior)

    def _moved(self, now: "_Place", moving: Array, kinds: Array, random: np.random.Generator) -> Array:
        """Proposals of these kinds for the active parameters of the moving chains."""
        old, straight = now.straightened.z[moving], self._guide.terms.straight
        count, size = old.shape
        # A partial draw keeps some of the old z, and leaves a standard normal as it is.
        renewed = 10 ** random.uniform(-0.8, 0, (count, 1))
        partial = np.sqrt(1 - renewed**2) * old + renewed * random.standard_normal(old.shape)
        # Most differential steps move the curved parameters alone, and so go further in them.
        steps = differences(now.straightened.z[~moving], (count,), random)
        curved_only = random.random(count) < CURVED_ONLY
        steps[curved_only, :straight] = 0
        steps[curved_only] *= math.sqrt(size / (size - straight))

        moved = plain_step(now.active[moving], now.active[~moving], random)
        local, drawn = (kinds == PARTIAL_DRAW) | (kinds == STRAIGHT_STEP), kinds == DRAW
        z = np.where((kinds == PARTIAL_DRAW)[:, None], partial, old + steps)
        moved[local], moved[drawn] = self._bend_and_draw(z[local], drawn.sum(), random)
        return moved

    def _bend_and_draw(self, z: Array, count: int, random: np.random.Generator) -> tuple[Array, Array]:
        """The points of `z`, and `count` draws. Trying again for one inside the priors leaves their ratios alone."""
        guide, (low, high) = self._guide, self._density.bounds
        for tries in MOST_TRIES:
            draws = random.standard_normal((tries * count, z.shape[1]))
            draws[random.random(len(draws)) < WIDE_SHARE, guide.terms.straight :] *= self._widening
            bent, points = np.split(guide.bend(np.vstack([z, draws])), [len(z)])
            inside = ((low <= points) & (points <= high)).all(axis=1)
            if inside.sum() >= count:
                break
        return bent, points[np.argsort(~inside, kind="stable")[:count]]

    @property
    def _widening(self) -> float:
        return 1 + 2 / math.sqrt(self._guide.terms.order.size - self._guide.terms.straight)

    def _log_draw_density(self, z: Array) -> Array:
        straight, curved = np.split(np.square(z), [self._guide.terms.straight], axis=1)
        square, widening = curved.sum(axis=1), self._widening
        wide = math.log(WIDE_SHARE) - curved.shape[1] * math.log(widening) - 0.5 * square / widening**2
        return np.logaddexp(math.log(1 - WIDE_SHARE) - 0.5 * square, wide) - 0.5 * straight.sum(axis=1)


class _Place(NamedTuple):
    """Points, as the move sees them."""

    active: Array
    straightened: Straightened
    log_draw_density: Array
    log_inert_prior: Array


def _usual_excess(excess: Array) -> float:
    """That of a draw from the guide, given that of chains. Were it normal, the two would differ by its variance."""
    ordered = np.sort(np.nan_to_num(excess, nan=1e100, posinf=1e100, neginf=-1e100))
    low, middle = ordered[len(ordered) // 6], ordered[len(ordered) // 2]
    return middle - 0.5 * (middle - low) ** 2


def _draw_share(relative_excess: Array) -> Array:
    least, most = DRAW_SHARES
    return least + (most - least) * np.nan_to_num(expit(HOPELESS - relative_excess))


def _log_flow(place: _Place, log_posterior: Array, relative_excess: Array) -> Array:
    """As (kind, point): the terms of the Metropolis-Hastings ratio that belong to one end of a proposal.

    They are the posterior, the chance of that kind of proposal there, and the density that it would leave alone.
    """
    at, share = place.straightened, _draw_share(relative_excess)
    left_alone = np.array([place.log_draw_density, at.log_density, at.log_jacobian, np.zeros(share.size)])
    chance = np.log([share, 1 - share, 1 - share, 1 - share])
    return log_posterior - place.log_inert_prior + chance - left_alone


def _first_order(density: Density, widths: Array) -> tuple[Array, int]:
    """The parameters from those that a normal prior decides to those that the data do, and how many to bend."""
    priors = (prior for prior, active in zip(density.priors.values(), density.active, strict=True) if active)
    flat = np.array([not isinstance(prior, Normal) for prior in priors])
    narrowing = widths / density.widths
    typical = np.median(narrowing[~flat]) if (~flat).any() else 1.0  # the approximation may be too wide or too narrow
    curved = np.clip((flat | (narrowing < 0.5 * typical)).sum(), *CURVED)
    return np.lexsort([-narrowing, flat]), int(min(curved, widths.size))


def _visits(density: Density, chains: Chains, step: int) -> Visits:
    """Where the chains were in the last three quarters of the steps before this one, far stragglers aside."""
    first, count = step // 4, len(chains.start)
    arrived = chains.accepted[first:step].T.copy()  # (chain, step)
    arrived[:, 0] = True
    places = np.flatnonzero(arrived)
    stays = np.diff(places, append=arrived.size)
    every = math.ceil(places.size / MOST_VISITS)
    (chain, offset), stays = np.divmod(places[::every], step - first), stays[::every]
    points = chains.draws[first + offset, chain]
    heights = chains.log_posterior[first + offset, chain] - density.log_inert_prior(points)
    usable = np.isfinite(heights)
    if usable.any():
        middle, high = np.quantile(heights[usable], [0.5, 0.9])
        usable &= heights > middle - 4 * (high - middle) - 12
    held_out = chain < max(count // 4, 1)
    return Visits(points[usable][:, density.active], heights[usable], stays[usable], held_out[usable])
