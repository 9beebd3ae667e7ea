"""Independent units that are written as one table are found, and solved apart, where fits can't do it."""

import math
from functools import partial

import numpy as np
import pytest
from systems import close, whole

import reliabkit as rk
from benchmarks.sharp_times import replaced_at_age, side_by_side
from reliabkit.model._inside import chain_of
from reliabkit.solvers import choice, graph, product
from reliabkit.solvers.product.factors import factors_of
from reliabkit.solvers.solution import Inapplicable

WEAR = rk.Weibull(shape=2, scale=50)


def fixed(value):
    return rk.Deterministic(value=value)


def unit(life, repair):
    """Its exponential times are bare rates, with no name to tell whose they are."""
    times = {"life": life, "repair": repair}
    clocks = {name: time for name, time in times.items() if isinstance(time, rk.Distribution)}
    fails, is_repaired = (name if name in clocks else time for name, time in times.items())
    rows = [("up", fails, "down"), ("down", is_repaired, "up")]
    return rk.Model(rows, initial="up", down={"down"}, clocks=clocks)


def factor_sizes(model):
    factors = factors_of(graph.trimmed(chain_of(model)))
    return sorted(len(factor.chain.states) for factor in factors)


def random_part(rng):
    """A few states in a ring, with some more edges. Its one general clock has exact stages."""
    size = int(rng.integers(2, 5))
    rows = [(state, float(rng.choice([0.5, 1])), (state + 1) % size) for state in range(1, size)]
    rows += [(0, "job", {1: 0.7, size - 1 if size > 2 else 0: 0.3})]
    if size > 2:
        rows += [(2, 0.25, 1), (1, "job", 0)]
    clocks = {"job": rk.Gamma(shape=2, scale=rng.uniform(0.3, 1))}
    return rk.Model(rows, initial=0, down={size - 1}, clocks=clocks)


class TestFindingTheFactors:
    def test_alike_units_are_told_apart_without_names(self):
        two = side_by_side(unit(WEAR, 1), unit(WEAR, 1), any)
        assert factor_sizes(side_by_side(two, unit(0.1, 1), any)) == [2, 2, 2]

    def test_units_that_share_a_crew_are_one_factor(self):
        units = [rk.Unit(name, life=WEAR, repair=1) for name in "ab"]
        tied = whole(rk.assemble(rk.parallel(*units), crews=1))
        assert factor_sizes(side_by_side(tied, unit(WEAR, 1), any)) == [2, 5]
        with pytest.raises(Inapplicable):
            factor_sizes(tied)

    @pytest.mark.parametrize(
        "tie",
        [
            {"speeds": {"life 0": lambda state: 2 if state[1] == "down" else 1}},
            {"initial": {("up", "up"): 0.5, ("down", "down"): 0.5}},
        ],
        ids=["a shared load", "a common start"],
    )
    def test_a_square_diagram_is_not_enough(self, tie):
        model = side_by_side(unit(WEAR, 1), unit(WEAR, 1), any)
        assert factor_sizes(model) == [2, 2]
        with pytest.raises(Inapplicable):
            factor_sizes(model.replace(**tie))

    def test_a_restart_of_the_other_clock_ties_the_units(self):
        model = side_by_side(unit(WEAR, 1), unit(WEAR, 1), any)
        rows = [(*row[:3], ["life 0"] if row[1] == "life 1" else []) for row in model.transitions]
        with pytest.raises(Inapplicable, match="restarts"):
            factor_sizes(rk.Model(rows, initial=model.initial, down=model.down, clocks=model.clocks))

    def test_a_change_to_any_one_rate_ties_the_units(self):
        model = side_by_side(unit(0.1, 1), unit(0.2, 3), any)
        for changed, (source, rate, target, _) in enumerate(model.transitions):
            rows = list(model.transitions)
            rows[changed] = source, rate * 1.001, target
            with pytest.raises(Inapplicable):
                factor_sizes(rk.Model(rows, initial=model.initial, down=model.down))


@pytest.mark.parametrize("seed", range(4))
def test_every_term_against_the_exact_stages_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    model = side_by_side(random_part(rng), random_part(rng), any)
    if seed % 2:
        model = side_by_side(model, unit(0.3, 1), all)
    chain, times = graph.trimmed(chain_of(model)), np.array([6, 0, 0.5, 6])
    found, exact = product.over_time(chain, times, choice.over_time), choice.over_time(chain, times)
    close(found.at, exact.at, rtol=0, atol=1e-6)
    close(found.times, exact.times, rtol=0, atol=1e-3)
    assert found.fired.keys() == exact.fired.keys()
    for edge, count in exact.fired.items():
        close(found.fired[edge], count, rtol=0, atol=5e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_long_run_against_the_exact_stages_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    chain = chain_of(side_by_side(random_part(rng), random_part(rng), any))
    solve = partial(choice.long_run, rtol=None)
    found, exact = product.long_run(chain, solve), solve(chain)
    close(found.times, exact.times, rtol=1e-8)
    assert found.fired.keys() == exact.fired.keys()
    for edge, rate in exact.fired.items():
        close(found.fired[edge], rate, rtol=1e-8)


def test_a_close_race_beside_an_ageing_unit_in_the_long_run():
    """Half of the lives end before the replacement is due. Their repair takes 2, and a replacement 1."""
    racing = replaced_at_age(rk.Uniform(low=999.99, high=1000.01), fixed(1000), repair=1)
    found = rk.steady_state(side_by_side(racing, unit(WEAR, 1), all))
    assert found.method.startswith("independent parts")
    close(found.unavailability, 1.5 / (999.9975 + 1.5) / (WEAR.mean + 1), rtol=1e-8)


def test_the_averages_of_two_timetables_are_not_multiplied():
    in_step = side_by_side(unit(fixed(9), fixed(1)), unit(fixed(4.5), fixed(0.5)), all)
    with pytest.raises(Inapplicable, match="keep in step"):
        product.long_run(chain_of(in_step), partial(choice.long_run, rtol=None))


def test_a_short_outage_among_ageing_units():
    pump = unit(rk.Weibull(shape=2, scale=2e4), 1 / 24)
    found = rk.transient(side_by_side(unit(fixed(8760), 1), pump, any), 8760.1)
    assert found.unavailability == pytest.approx(0.905, abs=5e-4)
    assert found.method.startswith("independent parts")
    assert found.downtime == pytest.approx(rk.transient(pump, 8760.1).downtime + 1 - math.exp(-0.1), rel=1e-3)


def test_two_short_outages_that_overlap():
    """One unit is out from 1,000 to 1,001. The other fails near 1,000.5, and is repaired at the rate 1."""
    parts = unit(fixed(1000), fixed(1)), unit(rk.Uniform(low=1000.499, high=1000.501), 1)
    found = rk.transient(side_by_side(*parts, all), [1000.75, 1500])
    close(found.unavailability, [math.exp(-0.25), 0], rtol=0, atol=1e-4)
    close(found.downtime, [1 - math.exp(-0.25), 1 - math.exp(-0.5)], rtol=1e-3)
    close(found.entry_count(lambda state: state == ("down", "down")), 1, rtol=1e-3)


def test_totals_are_refused_where_two_factors_act_at_one_instant():
    parts = unit(fixed(1000), 1), unit(fixed(1000), 2)
    found = rk.transient(side_by_side(*parts, any), 1001)
    assert found.availability == pytest.approx((1 - math.exp(-1)) * (1 - math.exp(-2)), abs=1e-4)
    with pytest.raises(rk.ConvergenceError, match=r"not the totals.*Use simulate"):
        _ = found.uptime


def test_totals_that_the_fits_cannot_confirm_come_from_the_factors():
    """The fits do give the availability here, since the first unit is surely out."""
    parts = unit(fixed(1913), fixed(1)), unit(rk.Uniform(low=1884, high=1942), 1 / 1913)
    found = rk.transient(side_by_side(*parts, any), 1913)
    assert found.availability == 0
    assert found.downtime == pytest.approx(rk.transient(parts[1], 1913).downtime, rel=1e-6)


def test_more_ageing_units_than_the_fits_can_take():
    one = model = unit(WEAR, 1)
    for _ in range(7):
        model = side_by_side(model, one, any)
    assert rk.transient(model, 0).uptime == 0
    close(rk.transient(model, 3).availability, rk.transient(one, 3).availability ** 8, rtol=1e-6)


def test_a_sweep():
    lives = np.array([1000, 1000.5])
    parts = unit(fixed(lives), 1), unit(rk.Weibull(shape=2, scale=1e7), 1)
    found = rk.transient(side_by_side(*parts, any), 1001)
    close(found.unavailability, np.exp(lives - 1001), rtol=0, atol=1e-4)
    close(found.downtime, 1 - np.exp(lives - 1001), rtol=1e-3)
