"""`simulate` on systems whose states are too many to list."""

import math
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import sympy

import reliabkit as rk
from benchmarks.random_blocks import by_units
from reliabkit import Unit, assemble, k_of_n, parallel, series, standby
from reliabkit.model._inside import listed, system_of

LEVEL = 0.9999


def unlike(count, life=0.1, repair=1):
    return [Unit(f"u{k}", life=life, repair=repair) for k in range(count)]


@pytest.fixture(scope="module")
def twenty():
    """Independent units in series, each of which is up for 10/11 of the time."""
    return rk.simulate(series(*unlike(20)), horizon=60, warmup=10, replications=40, seed=1)


def test_eight_units_with_one_crew():
    model = assemble(series(*unlike(8, life=1e-4, repair=0.1)), crews=1)
    run = rk.simulate(model, horizon=2e5, replications=100, seed=1)
    assert run.unavailability.covers(0.007991951824, LEVEL)
    assert run.mtsf.covers(1250, LEVEL)


def test_twenty_of_twenty_three_with_a_fixed_repair():
    block = standby(Unit("x", life=1 / 20000, repair=rk.Deterministic(value=720), count=23), needed=20)
    run = by_units(assemble(block), 1e6, 60, warmup=1e4)
    assert run.unavailability.covers(0.00628445, LEVEL)
    assert rk.simulate(block, horizon=1e6, replications=20, seed=1).unavailability.covers(0.00628445, LEVEL)


def test_a_hundred_unlike_ageing_units_with_two_crews():
    lives = [rk.Weibull.with_mean(300 + 5 * k, shape=1.5) for k in range(100)]
    repairs = [rk.Lognormal.with_mean(5 + k / 20, sigma=0.5) for k in range(100)]
    units = [Unit(f"u{k}", life=lives[k], repair=repairs[k]) for k in range(100)]
    run = rk.simulate(
        assemble(k_of_n(96, *units), crews=2), horizon=8000, warmup=2000, replications=20, seed=1
    )

    # By Little's law, each repair keeps a crew for its mean time, and each life keeps a unit up for its mean.
    costs = {f"u{k} repair": repairs[k].mean for k in range(100)}
    assert run.profit(event_costs=costs, time_costs=busy_crews(wage=-1)).covers(0, LEVEL)
    assert run.profit(event_costs={"u7 life": lives[7].mean}, time_costs=[(is_good("u7"), -1)]).covers(
        0, LEVEL
    )
    assert run.probability(lambda state: state.in_repair() != min(2, state.failed())).mean == 0
    assert run.probability(lambda state: state.failed() > 4).mean == pytest.approx(
        run.unavailability.mean, rel=1e-9, abs=0
    )


def busy_crews(wage):
    return [(lambda state: state.in_repair() >= 1, wage), (lambda state: state.in_repair() >= 2, wage)]


def is_good(name):
    return lambda state: state.failed(name) == 0


def test_a_unit_may_be_an_assembly_that_is_itself_too_large_to_list():
    rack = assemble(series(*unlike(30, life=0.01)), stops_when_down=True, crews=1)
    block = parallel(
        Unit("rack", model=assemble(series(Unit("row", model=rack), *unlike(20, life=0))), count=2)
    )
    run = rk.simulate(block, horizon=300, warmup=10, replications=30, seed=1)
    assert run.unavailability.covers((0.3 / 1.3) ** 2, LEVEL)
    assert run.event_rate("rack row u3 repair").covers(2 * 0.01 / 1.3, LEVEL)
    assert run.reward(lambda state: state.failed("rack")).covers(2 * 0.3 / 1.3, LEVEL)


def test_functions_of_the_state(twenty):
    good, failed = is_good("u3"), lambda state: state.failed("u3") == 1
    assert twenty.probability(good).covers(10 / 11, LEVEL)
    assert twenty.probability_at_horizon(good).covers(10 / 11, LEVEL)
    assert twenty.entry_rate(failed).mean == twenty.event_rate("u3 life").mean
    assert twenty.transition_rate(failed, good).mean == twenty.event_rate("u3 repair").mean
    assert twenty.event_rate("u4 life", failed).covers(1 / 11 * 1 / 11, LEVEL)
    assert twenty.reward(lambda state: state.failed() * np.array([1, 2])).covers([20 / 11, 40 / 11], LEVEL)


def test_profit_and_the_first_failure(twenty):
    profit = twenty.profit(revenue=10, event_costs={"u0 repair": 3})
    assert profit.covers(10 * (10 / 11) ** 20 - 3 / 11, LEVEL)
    assert twenty.reliability([0.2, 1]).covers(np.exp([-0.4, -2]), LEVEL)
    assert twenty.events == pytest.approx(40 * 60 * 20 * 2 / 11, rel=0.05, abs=0)


def test_unknown_names_and_the_text_of_too_many_states_are_refused(twenty):
    with pytest.raises(rk.ModelError, match="Unknown clock"):
        twenty.event_rate("u3 lif")
    with pytest.raises(rk.ModelError, match="Unknown unit"):
        twenty.probability(is_good("u33"))
    with pytest.raises(rk.ModelError, match="states"):
        twenty.probability({"all good"})


def test_the_text_of_a_state_comes_from_the_listed_states():
    model = assemble(series(*unlike(11)))
    run, as_listed = (
        rk.simulate(form, horizon=50, replications=20, seed=1) for form in (model, listed(system_of(model)))
    )
    expected = as_listed.probability({"all good"}).mean
    assert run.probability({"all good"}).mean == expected
    assert run.probability(lambda state: "good" in state).mean == expected
    assert run.probabilities["all good"].mean == expected
    assert run.availability.mean != expected


def test_few_states_keep_their_draws():
    model = assemble(series(*unlike(3)))
    forms = model, listed(system_of(model))
    one, other = (rk.simulate(form, horizon=50, seed=1).availability.mean for form in forms)
    assert one == other


def test_a_seed_gives_the_same_with_an_executor_and_progress(capsys):
    block = series(*unlike(20, life=rk.Weibull(shape=2, scale=30)))
    here = rk.simulate(block, horizon=20, replications=60, seed=3, progress=True)
    assert "100%" in capsys.readouterr().err
    with ProcessPoolExecutor(1) as executor:
        there = rk.simulate(block, horizon=20, replications=60, seed=3, executor=executor)
    assert there.availability.mean == here.availability.mean
    assert there.probability(is_good("u1")).mean == here.probability(is_good("u1")).mean
    assert rk.simulate(block, horizon=20, replications=60, seed=4).availability.mean != here.availability.mean


def test_a_system_that_may_never_fail_and_one_that_fails_too_rarely():
    lasting = parallel(*unlike(20), Unit("z", failure_probability=0.5))
    assert rk.simulate(lasting, horizon=1, seed=1).mtsf.mean == math.inf
    with pytest.raises(rk.ConvergenceError, match="too rare"):
        _ = rk.simulate(parallel(*unlike(20)), horizon=1, seed=1, max_events=2000).mtsf


def test_fractions_are_taken_as_floats():
    exact, inexact = (
        rk.simulate(series(*unlike(20, life=rate)), horizon=10, seed=1) for rate in (Fraction(1, 8), 0.125)
    )
    assert exact.availability.mean == inexact.availability.mean


@pytest.mark.parametrize(
    ("rate", "complaint"),
    [(sympy.Symbol("x", positive=True), "needs numbers"), (np.array([0.1, 0.2]), "one point at a time")],
)
def test_symbols_and_sweeps_are_refused(rate, complaint):
    with pytest.raises(rk.ModelError, match=complaint):
        rk.simulate(series(*unlike(20, life=rate)), horizon=1)
