from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from halocal.chains import (
    Approximation,
    Chains,
    Checkpoint,
    Normal,
    Posterior,
    StoppingRules,
    Uniform,
    assess,
    find_mode,
    sample,
    stepper,
)
from halocal.chains.stepper import CYCLE
from halocal.chains.transport import adaptation
from halocal.chains.transport.triangular import TransportMap

BENT = Posterior(
    {"y": Uniform(-50, 90), "x": Uniform(-1, 20), "near": Normal(0, 1), "idle": Normal(1, 2)},
    lambda points: -0.5 * points[:, 1] ** 2 - 0.5 * ((points[:, 0] - points[:, 1] ** 2) / 0.3) ** 2,
    inert={"idle"},
)
X = stats.truncnorm(-1, 20)
ROUGH = Approximation(np.array([0.0, 0.3, 0.5]), np.diag([0.3, 1.0, 0.6]))


def exactly(steps):
    return StoppingRules(("x", "y"), min_steps=10**6, max_steps=steps)


@pytest.fixture
def bent_map(seed):
    random = np.random.default_rng(seed)
    normal = TransportMap.normal(np.arange(5.0), np.eye(5) + 0.5, random.permutation(5), 3)
    coefficients = normal.coefficients + 0.05 * normal.terms.free * random.normal(size=normal.coefficients.shape)
    return replace(normal, coefficients=coefficients), random.normal(size=(20, 5))


def test_the_map_is_inverted_and_its_jacobian_is_that_of_finite_differences(bent_map):
    transport, z = bent_map
    at = transport.forward(transport.terms.at(transport.inverse(z)))
    assert at.z == pytest.approx(z, abs=1e-9)
    columns = [(transport.inverse(z + step) - transport.inverse(z - step)) / 2e-7 for step in 1e-7 * np.eye(5)]
    log_density = stats.norm.logpdf(z).sum(axis=1) - np.linalg.slogdet(np.stack(columns, axis=-1))[1]
    assert np.ptp(at.log_density - log_density) < 1e-5


def test_the_slopes_of_the_map_are_those_of_finite_differences(bent_map):
    transport, z = bent_map
    terms = transport.terms.at(transport.inverse(z))
    at = transport.forward(terms)
    for kind, parameter in np.argwhere(transport.terms.free[:, 0]):
        nudged = transport.coefficients.copy()
        nudged[kind, 0, parameter] += 1e-7
        change = replace(transport, coefficients=nudged).forward(terms).log_density - at.log_density
        assert change / 1e-7 == pytest.approx(transport.slopes(at)[kind, :, parameter], rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("most_measured", [stepper.MOST_MEASURED, -1], ids=["independence", "Crank-Nicolson"])
@pytest.mark.parametrize("refits", [False, True], ids=["misled", "refitted"])
def test_chains_that_start_in_the_posterior_stay_in_it(refits, most_measured, seed, monkeypatch):
    monkeypatch.setattr(stepper, "MOST_MEASURED", most_measured)
    if not refits:
        monkeypatch.setattr(adaptation, "is_refit_due", lambda *_: False)
    random, count, steps = np.random.default_rng(seed), 20_000, CYCLE + 1
    x = X.rvs(count, random_state=random)
    start = np.column_stack([random.normal(x**2, 0.3), x, random.normal(size=count), random.normal(1, 2, count)])
    chains, _ = sample(BENT, Chains.begin(BENT.names, start), exactly(steps), seed=seed, approximation=ROUGH)
    y, x, near, idle = chains.draws[-1].T
    assert chains.accepted.any(axis=0).mean() > 0.6
    for shares in (X.cdf(x), *stats.norm.cdf([(y - x**2) / 0.3, near, (idle - 1) / 2])):
        assert stats.kstest(shares, "uniform").pvalue > 1e-5


def test_a_long_bent_ridge_that_ends_at_the_priors_is_followed(seed):
    priors = {"b": Uniform(-1, 1), "beta": Uniform(0, 1)} | {f"n{index}": Normal(0, 1) for index in range(8)}

    def residuals(points):
        return ((1 + points[:, [0]]) * (points[:, [1]] + 0.5) - 1.4) / 0.01 + 0.3 * points[:, 2:].sum(axis=1)[:, None]

    posterior = Posterior(priors, lambda points: -0.5 * residuals(points)[:, 0] ** 2)
    guess = Approximation.at_mode(posterior, find_mode(priors, residuals, np.array([0.4, 0.5, *np.zeros(8)])))
    chains = Chains.begin(posterior.names, guess.draw(posterior, 64, seed))
    chains, judged = sample(posterior, chains, StoppingRules(("b", "beta"), ess=2800), seed=seed, approximation=guess)
    assert judged.converged
    assert len(chains.draws) < 500
    # The ridge is thin, so the marginal is its width in b, from where it leaves the prior of b.
    beta = np.linspace(0.2, 1, 2001)
    mean = np.average(beta, weights=1 / (beta + 0.5))
    sd = np.sqrt(np.average((beta - mean) ** 2, weights=1 / (beta + 0.5)))
    kept = chains.draws[judged.burn_in :, :, 1]
    assert kept.mean() == pytest.approx(mean, abs=4.5 * sd / np.sqrt(2800))
    assert kept.std() == pytest.approx(sd, rel=0.05)


def test_a_resume_at_any_step_gives_the_draws_and_the_verdict_of_an_unbroken_run(tmp_path, seed):
    begun = Chains.begin(BENT.names, ROUGH.draw(BENT, 32, seed))
    whole, judged = sample(BENT, begun, exactly(22), seed=seed, approximation=ROUGH)
    assert len(whole.refits) >= 2
    for steps in (0, 3, 4, 5, 8, 12, 13, 22):
        checkpoint = Checkpoint(tmp_path)
        chains = checkpoint.load() if steps else begun
        sample(BENT, chains, exactly(steps), seed=seed, approximation=ROUGH, checkpoint=checkpoint)
    stored = Checkpoint(tmp_path).load()
    assert np.array_equal(stored.draws, whole.draws)
    assert (stored.refits, assess(stored, exactly(22)).burn_in) == (whole.refits, judged.burn_in)


def test_no_kept_draw_comes_from_a_proposal_that_was_still_adapting(seed):
    begun = Chains.begin(BENT.names, ROUGH.draw(BENT, 64, seed))
    chains, judged = sample(BENT, begun, StoppingRules(("x", "y"), ess=2000), seed=seed, approximation=ROUGH)
    assert judged.converged
    assert max(chains.refits) < judged.burn_in


def test_a_chain_planted_on_a_spike_is_rejected_and_the_rest_are_right(seed):
    def log_likelihood(points):
        return np.where(np.abs(points - 9).max(axis=1) < 1e-9, 300.0, 0.0)

    posterior = Posterior({"x": Normal(0, 1), "y": Normal(0, 1)}, log_likelihood)
    start = np.random.default_rng(seed).normal(size=(64, 2))
    start[11] = 9
    chains, judged = sample(posterior, Chains.begin(("x", "y"), start), StoppingRules(("x", "y"), ess=4000), seed=seed)
    assert (judged.outliers, judged.converged) == ((11,), True)
    assert np.delete(chains.draws[judged.burn_in :], 11, axis=1).std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("moves", ["adaptive", "de"])
def test_restarted_chains_keep_their_draws_and_resume_to_the_bit(moves, tmp_path, seed):
    shifted = replace(BENT, log_likelihood=lambda points: BENT.log_likelihood(points) - 1000)
    begun = Chains.begin(BENT.names, ROUGH.draw(BENT, 16, seed), {"round": 1})
    old, _ = sample(BENT, begun, exactly(6), seed=seed, approximation=ROUGH, checkpoint=Checkpoint(tmp_path))
    for number in (2, 3):
        Checkpoint(tmp_path).save(old.restarted({"round": number}))
        stored = Checkpoint(tmp_path).load()
        assert (stored.first_step, stored.refits, stored.metadata) == (6, (), {"round": number})

    whole, judged = sample(shifted, stored, exactly(20), seed=seed, moves=moves)
    for steps in (6, 7, 10, 11, 20):
        checkpoint = Checkpoint(tmp_path)
        sample(shifted, checkpoint.load(), exactly(steps), seed=seed, moves=moves, checkpoint=checkpoint)
    stored = Checkpoint(tmp_path).load()
    assert np.array_equal(stored.draws, whole.draws)
    assert np.array_equal(stored.draws[:6], old.draws)
    assert (stored.first_step, stored.refits, stored.metadata) == (6, whole.refits, {"round": 3})
    assert stored.log_likelihood[6:].max() <= -1000  # the last positions were evaluated afresh
    assert judged.burn_in > 6


def test_the_least_steps_and_the_burn_in_count_from_a_restart(seed):
    posterior = Posterior({"x": Normal(0, 1), "y": Normal(0, 1)}, lambda points: np.zeros(len(points)))
    rules, start = StoppingRules(("x", "y"), ess=100, min_steps=30), np.random.default_rng(seed).normal(size=(32, 2))
    old, _ = sample(posterior, Chains.begin(posterior.names, start), rules, seed=seed)
    assert not assess(old.restarted({}), rules).converged
    new, judged = sample(posterior, old.restarted({}), rules, seed=seed)
    assert judged.converged
    assert len(old.draws) < judged.burn_in < len(old.draws) + 30 <= len(new.draws)


def test_differential_evolution_alone_gives_the_posterior(seed):
    begun, rules = Chains.begin(BENT.names, ROUGH.draw(BENT, 64, seed)), StoppingRules(("x", "y"), ess=600)
    chains, judged = sample(BENT, begun, rules, seed=seed, moves="de")
    assert (judged.converged, chains.refits) == (True, ())
    y, x, near, idle = chains.draws[judged.burn_in :].reshape(-1, 4).T
    for shares in (X.cdf(x), *stats.norm.cdf([(y - x**2) / 0.3, near, (idle - 1) / 2])):
        assert stats.kstest(shares, "uniform").statistic < 2.4 / np.sqrt(min(judged.ess.values()))


def test_a_run_of_thousands_of_steps_ends_soon_after_it_has_converged(seed):
    posterior = Posterior({"x": Normal(0, 1)}, lambda points: np.zeros(len(points)))
    draws = np.random.default_rng(seed).normal(size=(3001, 8, 1))
    height = -0.5 * draws[..., 0] ** 2
    chains = Chains(("x",), draws, height, 0 * height, height < 0, 0, draws[0], {})
    chains, judged = sample(posterior, chains, StoppingRules(("x",)), seed=seed, moves="de")
    assert judged.converged
    assert len(chains.draws) < 3100
