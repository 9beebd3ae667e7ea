"""The simulator, held against exact values through its intervals."""

import math
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats
from systems import close, cold_standby, parallel

import reliabkit as rk

WEIBULL = cold_standby(0.1, rk.Weibull(shape=2, scale=3))
LEVEL = 0.9995  # about a hundred intervals are checked at this level


def measures(result):
    return [
        result.unavailability,
        result.probability(lambda state: state > 0),
        result.event_rate("repair", states=[0]),
        result.entry_rate({0, 1}),
        result.mean_up_time,
        result.mean_down_time,
        result.profit(revenue=9, time_costs=[([0, 1], 2)], event_costs={"repair": 3}),
    ]


@pytest.mark.parametrize(
    "repair",
    [
        0.4,
        rk.Weibull(shape=0.7, scale=3),
        rk.Gamma(shape=3, scale=1),
        rk.InverseGaussian(mean=3, shape=2),
        rk.Lognormal(mu=0.5, sigma=0.8),
        rk.Uniform(low=1, high=4),
        rk.Deterministic(value=3),
        stats.triang(0.3, scale=5),
    ],
    ids=lambda repair: type(repair).__name__,
)
def test_every_distribution_agrees_with_the_exact_solver(repair):
    model = cold_standby(rk.Weibull(shape=1.5, scale=6), repair)
    result = rk.simulate(model, horizon=2500, warmup=200, replications=400, seed=1)
    for estimate, exact in zip(measures(result), measures(rk.steady_state(model)), strict=True):
        assert estimate.covers(exact, LEVEL)
        assert not estimate.covers(1.1 * exact, LEVEL)
    assert result.mtsf.covers(rk.mtsf(model), LEVEL)
    assert result.reliability([30, 5]).covers(rk.reliability(model, [30, 5]), LEVEL)


def test_totals_up_to_the_horizon():
    result, exact = rk.simulate(WEIBULL, horizon=6, replications=20_000, seed=2), rk.transient(WEIBULL, 6)
    assert result.unavailability.covers(exact.downtime / 6, LEVEL)
    assert result.event_rate("repair").covers(exact.event_count("repair") / 6, LEVEL)
    assert result.probability_at_horizon([1]).covers(exact.probability([1]), LEVEL)
    counted = result.event_rate(["life", "repair"]).mean * 6 * 20_000
    close(result.events, counted, rtol=1e-12)


def independent_units():
    """Two units with their own lives and repairs, so of different ages, and independent."""
    rows = []
    for a in 0, 1:
        for b in 0, 1:
            rows += [((a, b), ["life a", "repair a"][a], (1 - a, b))]
            rows += [((a, b), ["life b", "repair b"][b], (a, 1 - b))]
    clocks = {"life a": rk.Weibull.with_mean(3, shape=2), "repair a": rk.Deterministic(value=1)}
    clocks |= {"life b": rk.Gamma.with_mean(2, shape=3), "repair b": rk.Uniform(low=0, high=2)}
    return rk.Model(rows, initial=(0, 0), down={(1, 1)}, clocks=clocks)


def test_95_percent_intervals_cover_95_percent_of_the_time():
    model, runs = independent_units(), 400
    hits = np.zeros(3)
    for seed in range(runs):
        result = rk.simulate(model, horizon=70, warmup=20, replications=40, seed=seed)
        lifetimes = rk.simulate(cold_standby(1, 1), horizon=0.01, replications=100, seed=seed)
        hits += [
            result.unavailability.covers(1 / 4 * 1 / 3),
            result.mean_down_time.covers(1 / 2),
            lifetimes.mtsf.covers(3),
        ]
    low, high = stats.binom.interval(0.999, runs, 0.95)
    assert np.all((low <= hits) & (hits <= high)), hits


@pytest.mark.parametrize(("sigma", "least", "most"), [(3, 98, 100), (0.5, 0, 0)])
def test_a_heavy_tail_gets_a_warning_and_a_light_one_none(sigma, least, most):
    model = rk.Model([(1, "life", 0)], initial=1, down={0}, clocks={"life": rk.Lognormal(mu=0, sigma=sigma)})
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = [rk.simulate(model, horizon=1, replications=1000, seed=seed).mtsf for seed in range(100)]
    assert least <= len(caught) == sum("heavy tail" in str(estimate.warning) for estimate in found) <= most


def test_restarts_and_branches():
    rows = [(0, 1.0, 0, ["job"]), (0, "job", {1: 0.25, 0: 0.75}), (1, 1.0, 0)]
    model = rk.Model(rows, initial=0, down={1}, clocks={"job": rk.Deterministic(value=1)})
    result = rk.simulate(model, horizon=500, warmup=30, replications=500, seed=3)
    assert result.mean_up_time.covers(4 * math.expm1(1), LEVEL)


def test_an_executor_gives_the_same_result():
    def run(executor, seed=4):
        result = rk.simulate(WEIBULL, horizon=100, replications=2500, seed=seed, executor=executor)
        return result.events, result.unavailability.mean, result.unavailability.high, result.mtsf.mean

    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as processes:
        assert run(None) == run(threads) == run(processes) != run(None, seed=5)


def test_memory_does_not_grow_with_the_horizon():
    def peak(horizon):
        tracemalloc.start()
        rk.simulate(WEIBULL, horizon=horizon, replications=200, seed=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(300) * 1.5 > peak(10_000)


def test_progress(capsys):
    rk.simulate(WEIBULL, horizon=20_000, replications=2, seed=0, progress=True)
    shown = capsys.readouterr()
    assert shown.err.count("%") > 2 and shown.err.endswith("100%\n") and not shown.out
    rk.simulate(WEIBULL, horizon=10, replications=2, seed=0)
    assert not capsys.readouterr().err


def test_an_event_that_was_never_seen_is_not_called_impossible():
    model = parallel(5, 4e-4, 1)
    result, exact = rk.simulate(model, horizon=100, replications=50, seed=0), rk.steady_state(model)
    assert result.unavailability.mean == 0 and result.unavailability.covers(exact.unavailability)
    assert result.availability.covers(exact.availability)
    assert result.failure_frequency.covers(exact.failure_frequency)
    with pytest.raises(rk.ModelError, match="No replication failed"):
        result.mean_up_time  # noqa: B018
    with pytest.raises(rk.ConvergenceError, match="too rare.*max_events=500"):
        rk.simulate(model, horizon=1, replications=50, seed=0, max_events=500).mtsf  # noqa: B018


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon is negative"),
        ({"horizon": math.inf}, "horizon is infinite"),
        ({"horizon": 5, "warmup": 5}, "later than the end of the warm-up"),
        ({"horizon": 5, "replications": 1}, "replications is 1"),
        ({"horizon": 5, "seed": 1.5}, "seed is 1.5"),
        ({"horizon": [1, 2]}, "single number"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(rk.ModelError, match=message):
        rk.simulate(WEIBULL, **options)


def test_a_clock_that_can_never_win_does_not_make_the_mtsf_infinite():
    clocks = {"life": rk.Uniform(low=1, high=2), "retire": rk.Deterministic(value=5)}
    model = rk.Model([(0, "life", 1), (0, "retire", 2)], initial=0, down={1}, clocks=clocks)
    estimate = rk.simulate(model, horizon=5, seed=1).mtsf
    assert estimate.covers(1.5, LEVEL) and estimate.high < 2
    early = model.replace(clocks={"retire": rk.Deterministic(value=1.5)})
    assert rk.simulate(early, horizon=5, seed=1).mtsf.mean == math.inf


def test_a_tie_after_many_fixed_steps():
    clocks = {"a": rk.Deterministic(value=0.1), "b": rk.Deterministic(value=100)}
    rows = [(0, "a", 1), (1, "a", 0), (0, "b", 2), (1, "b", 3)]
    with pytest.raises(rk.ModelError, match="due at the same instant"):
        rk.simulate(rk.Model(rows, initial=0, clocks=clocks), horizon=200)
