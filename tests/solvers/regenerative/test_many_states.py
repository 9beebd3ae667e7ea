"""One general clock over many states."""

import tracemalloc

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from systems import close, memoryless, parallel

import reliabkit as rk
from reliabkit.solvers.regenerative import many_states, subordinated

REPAIRS = [
    rk.Weibull(shape=1.5, scale=1),
    rk.Weibull(shape=0.5, scale=0.3),
    rk.Lognormal(mu=0, sigma=1),
    rk.Deterministic(value=9),
    rk.Uniform(low=0.01, high=0.02),
    stats.lomax(3),
    stats.rv_histogram(([1, 0, 3], [0, 0.3001, 0.9, 2]), density=False),
]


def probabilities(model):
    return list(rk.steady_state(model).probabilities.values())


@pytest.mark.parametrize("n", [200, 3000])
def test_the_idle_time_of_takacs(n):
    with mp.workdps(30):
        rate, term, total = mp.mpf(0.8) / n, mp.mpf(1), 0
        for k in range(n):
            total += term
            term *= (n - 1 - k) / mp.mpf(k + 1) * ((1 + (k + 1) * rate * 0.4) ** 2.5 - 1)
    result = rk.steady_state(parallel(n, 0.8 / n, rk.Gamma(shape=2.5, scale=0.4)))
    assert result.method == "regeneration, by uniformisation"
    close(result.probability([0]), 1 / (1 + 0.8 * total), rtol=1e-10)
    close(result.event_rate("repair"), 1 - result.probability([0]), rtol=1e-10)


@pytest.mark.parametrize("repair", REPAIRS)
@pytest.mark.parametrize("n", [many_states.MANY, 45])
def test_every_state_agrees_with_collocation(repair, n, monkeypatch):
    model = parallel(n, 0.8 / n, repair)
    found, longer = probabilities(model), rk.mtsf(parallel(n + 1, 0.8 / n, repair))
    assert "uniformisation" in rk.steady_state(model).method
    monkeypatch.setattr(many_states, "MANY", 999)
    close(found, probabilities(model), rtol=1e-9)
    close(longer, rk.mtsf(parallel(n + 1, 0.8 / n, repair)), rtol=1e-9)


@pytest.mark.parametrize("repair", [stats.lomax(6, scale=5), rk.Lognormal.with_mean(1, sigma=1)])
def test_a_series_that_is_cut_short_errs_by_less_than_its_doubt_with_no_margin(repair, monkeypatch):
    model, solve, answers = parallel(60, 0.8 / 60, repair), many_states.long_run, []

    def recorded(structure):
        answers.append(solve(structure))
        return answers[-1]

    monkeypatch.setattr(many_states, "long_run", recorded)
    monkeypatch.setattr(subordinated, "MAX_WORK", 0)
    monkeypatch.setattr(many_states, "MAX_DOUBT", np.inf)
    monkeypatch.setattr(many_states, "DOUBT_PER_STATE", 1)
    rk.steady_state(model)
    (short,) = answers
    monkeypatch.setattr(many_states, "MANY", 999)
    error = np.abs(short.times - probabilities(model)).max()
    assert 1e-11 < error < short.least[0].times[0] * many_states.BOUND


def shocks(clock):
    """Damage that grows and heals beneath an overhaul's clock, with branches, exits and restarts."""
    rows = [(k, 1.0, k + 1) for k in range(60)] + [(k, 0.5, k - 1) for k in range(1, 60)]
    rows += [(k, "overhaul", {0: 0.9, k // 2 + 1: 0.1}) for k in range(60)]
    rows += [(7, 0.2, "rest"), ("rest", 3.0, 5), (9, 0.4, 9, ["overhaul"]), (60, 1.0, 0)]
    return rk.Model(rows, initial=0, down={60}, clocks={"overhaul": clock})


def test_an_exponential_time_gives_the_markov_chain():
    general, plain, t = shocks(memoryless(2)), shocks(2.0), [0.5, 4, 60]
    close(probabilities(general), probabilities(plain), rtol=1e-10)
    close(rk.mtsf(general), rk.mtsf(plain), rtol=1e-10)
    curves = rk.transient(general, t), rk.transient(plain, t)
    close(*(curve.probability([1, 2, "rest"]) for curve in curves), rtol=0, atol=1e-7)
    close(*(curve.event_count("overhaul") for curve in curves), rtol=1e-7)


def test_a_failure_that_needs_a_very_long_period(monkeypatch):
    rows = [(k, 1.0, k + 1) for k in range(90)] + [(k, "renewal", 0) for k in range(91)]
    model = rk.Model(rows, initial=0, down={90}, clocks={"renewal": rk.Deterministic(value=1)})
    close(rk.mtsf(model), 1 / stats.poisson.sf(89, 1), rtol=1e-9)


def test_a_sweep():
    rates = np.array([0.01, 0.03])
    each = [rk.mtsf(parallel(40, rate, REPAIRS[0])) for rate in rates]
    close(rk.mtsf(parallel(40, rates, REPAIRS[0])), each, rtol=1e-13)


def test_a_transient_of_200_machines_fits_in_little_memory():
    model = parallel(200, 0.8 / 200, REPAIRS[0])
    tracemalloc.start()
    try:
        idle = rk.transient(model, 1000).probability([0])
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    close(idle, rk.steady_state(model).probability([0]), rtol=0, atol=1e-7)
