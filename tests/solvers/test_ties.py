"""Fixed clocks that are due together: solved if the order can't matter, and otherwise refused."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate
from systems import close, whole

import reliabkit as rk

LEVEL = 0.9999
MATTERS = "due at the same instant, and what happens depends on which comes first"


def fixed(value):
    return rk.Deterministic(value=value)


def two_tests(rate=2e-6, partial=2190, full=8760):
    """A state marks a failure that either test finds, and one that only the full test does."""

    def rule(state):
        easy, hard = state
        yield 0.6 * rate * (1 - easy), (1, hard)
        yield 0.4 * rate * (1 - hard), (easy, 1)
        yield "partial", (0, hard)
        yield "full", (0, 0)

    return rk.explore(rule, (0, 0), down=any, clocks={"partial": fixed(partial), "full": fixed(full)})


def valves(count, rate, interval):
    def rule(state):
        for k in range(count):
            yield rate * state[k], (*state[:k], 0, *state[k + 1 :])
            yield f"test {k}", (*state[:k], 1, *state[k + 1 :])

    clocks = {f"test {k}": fixed(interval) for k in range(count)}
    return rk.explore(rule, (1,) * count, down={(0,) * count}, clocks=clocks)


def agrees_with_simulation(model, horizon):
    result = rk.steady_state(model)
    found = rk.simulate(model, horizon=horizon, warmup=horizon / 10, replications=1000, seed=1)
    assert found.unavailability.covers(result.unavailability, LEVEL)
    assert found.failure_frequency.covers(result.failure_frequency, LEVEL)
    assert found.mtsf.covers(rk.mtsf(model), LEVEL)
    return result


class TestHarmless:
    def test_a_partial_and_a_full_test(self):
        close(rk.steady_state(two_tests()).unavailability, 0.004803707326, rtol=0, atol=5e-13)
        close(rk.transient(two_tests(), [8759, 8760]).availability, [math.exp(-0.009634), 1], rtol=1e-8)
        agrees_with_simulation(two_tests(rate=1e-4), horizon=87_600)

    @pytest.mark.parametrize("count", [2, 3, 5])
    def test_valves_with_a_test_clock_each(self, count):
        mean = integrate.quad(lambda t: (-math.expm1(-5e-6 * t)) ** count, 0, 8760, epsabs=0)[0] / 8760
        assert count != 2 or round(mean, 12) == 0.000618895833
        close(rk.steady_state(valves(count, 5e-6, 8760)).unavailability, mean, rtol=1e-9)
        agrees_with_simulation(valves(count, 1, 1), horizon=20)

    @pytest.mark.parametrize("unit", [1e-6, 1e-9, 1 / 3600, 1 / 8760, math.pi, 7e11])
    @pytest.mark.parametrize("partial", [2190, 730, 1000, 24.1 * 3])
    def test_the_unit_of_time_changes_nothing(self, unit, partial):
        full = 8760 if partial > 100 else 24.1 * 7
        in_hours = rk.steady_state(two_tests(2e-6, partial, full)).unavailability
        scaled = two_tests(2e-6 / unit, partial * unit, full * unit)
        close(rk.steady_state(scaled).unavailability, in_hours, rtol=1e-9)

    def test_two_repairs_that_a_common_cause_begins(self):
        def pair(life, cause):
            units = rk.Unit("x", life=life, repair=fixed(8), count=2)
            return rk.assemble(rk.parallel(units), common_cause={("x",): cause})

        close(rk.steady_state(pair(1e-4, 1e-6)).unavailability, 8e-6 + 8e-4**2, rtol=2e-3)
        close(rk.steady_state(pair(0, 0.01)).unavailability, 8 / 108, rtol=1e-9)
        agrees_with_simulation(pair(0.02, 0.01), horizon=2000)

    def test_alike_units_may_end_with_other_numbers(self):
        """Whichever repair ends first, the third unit takes its clock."""
        units = rk.Unit("x", life=0.01, repair=fixed(8), count=3)
        model = rk.assemble(rk.k_of_n(2, units), crews=2, common_cause={("x",): 0.01})
        agrees_with_simulation(model, horizon=2000)
        agrees_with_simulation(model.replace(down=lambda state: state.failed() == 3), horizon=2000)

    def test_tests_that_wait_for_a_repair(self):
        rows = [("good", 0.1, "hidden"), ("found", "repair", "good")]
        rows += [("good", "partial", "good"), ("hidden", "partial", {"found": 0.6, "hidden": 0.4})]
        rows += [("good", "full", "good"), ("hidden", "full", "found")]
        clocks = {"partial": fixed(1), "full": fixed(12), "repair": rk.Lognormal(mu=0, sigma=0.5)}
        model = rk.Model(rows, initial="good", down={"hidden", "found"}, clocks=clocks)
        assert agrees_with_simulation(model, horizon=1000).method == "regeneration"
        found = rk.simulate(model, horizon=12.5, replications=50_000, seed=1)
        assert found.probability_at_horizon(model.down).covers(
            rk.transient(model, 12.5).unavailability, LEVEL
        )

    @pytest.mark.parametrize("life", [rk.Gamma(shape=2, scale=5), rk.Weibull(shape=2, scale=10)])
    def test_two_tests_of_a_unit_that_ages(self, life):
        rows = [("good", "life", "hidden")]
        rows += [(state, test, "good") for state in ("good", "hidden") for test in ("short", "long")]
        clocks = {"life": life, "short": fixed(3), "long": fixed(6)}
        result = rk.steady_state(rk.Model(rows, initial="good", down={"hidden"}, clocks=clocks))
        close(result.availability, life.mean / (3 * life.sf(3 * np.arange(200)).sum()), rtol=1e-5)
        close(result.event_rate("long"), 1 / 6, rtol=1e-5)

    def test_clocks_that_start_together_in_a_sweep(self):
        rows = [("up", 0.1, "both"), ("both", "a", "b left"), ("both", "b", "a left")]
        rows += [("a left", "a", "up"), ("b left", "b", "up")]
        lengths = np.array([1, 2, 3.0])
        model = rk.Model(rows, initial="up", down={"both"}, clocks={"a": fixed(2), "b": fixed(lengths)})
        close(rk.steady_state(model).unavailability, [1 / 12, 2 / 12, 2 / 13], rtol=1e-9)
        assert rk.embedded_chain(model).mean_sojourn("both") == pytest.approx([2, 2, 3])
        alone = rk.assemble(rk.Unit("x", life=0.1, repair=fixed(2)))
        close(rk.transient(model, 5).availability[1], rk.transient(alone, 5).availability, rtol=0, atol=1e-4)

    def test_either_failure_ends_the_time_to_failure(self):
        units = rk.Unit("a", life=fixed(10), repair=1), rk.Unit("b", life=fixed(10), repair=2)
        model = whole(rk.assemble(rk.series(*units), crews=1))
        close(rk.mtsf(model), 10, rtol=1e-9)
        close(rk.reliability(model, [9.9, 10]), [1, 0], rtol=0, atol=1e-9)
        with pytest.raises(rk.ModelError, match=MATTERS):
            rk.steady_state(model)


class TestCounts:
    @pytest.mark.parametrize("how", ["steady_state", "simulate", "threads"])
    def test_a_count_that_hangs_on_the_order_is_refused_alone(self, how):
        model = two_tests(rate=1e-4)
        if how == "steady_state":
            result = rk.steady_state(model)
        else:
            with ThreadPoolExecutor(1) as pool:
                result = rk.simulate(
                    model, horizon=87_600, seed=1, executor=pool if how == "threads" else None
                )
        rate = result.event_rate("partial")
        close(getattr(rate, "mean", rate) if how != "steady_state" else rate, 1 / 2190, rtol=1e-9)
        with pytest.raises(rk.ModelError, match="changes no probability, but it does change this count"):
            result.event_rate("partial", states={(1, 0)})

    def test_precedence_settles_it(self):
        model, found = two_tests(rate=1e-4), {}
        for first in "partial", "full":
            result = rk.transient(model.replace(precedence=[first]), 8760)
            found[first] = result.event_count("partial", states=lambda state: state[0])
        close(found["partial"], 4 * -math.expm1(-0.6e-4 * 2190), rtol=1e-9)
        close(found["full"], 3 * -math.expm1(-0.6e-4 * 2190), rtol=1e-9)


def cold_pair(**options):
    """Each repair ends at the very instant when the other unit fails."""
    return rk.assemble(rk.standby(rk.Unit("x", life=fixed(5), repair=fixed(5), count=2)), crews=1, **options)


def race(with_ageing):
    rows = [(0, "a", 1), (0, "b", 2), (1, 1.0, 0), (2, 0.5, 0)]
    clocks = {"a": fixed(0.3), "b": fixed(0.1 * 3)}
    if with_ageing:
        rows = [((s, w), event, (t, w)) for s, event, t in rows for w in (0, 1)]
        rows += [((s, w), ["life", 1.0][w], (s, 1 - w)) for s in range(3) for w in (0, 1)]
        clocks["life"] = rk.Weibull(shape=2, scale=3)
        return rk.Model(rows, initial=(0, 0), down=lambda state: state[0] > 0, clocks=clocks)
    return rk.Model(rows, initial=0, down={1, 2}, clocks=clocks)


class TestTiesThatMatter:
    @pytest.mark.parametrize("model", [race(False), race(True), cold_pair()])
    def test_every_solver_refuses(self, model):
        for solve in rk.steady_state, lambda m: rk.transient(m, 21), lambda m: rk.simulate(m, horizon=21):
            with pytest.raises(rk.ModelError, match=MATTERS):
                solve(model)

    @pytest.mark.parametrize("with_ageing", [False, True])
    def test_the_advice_works(self, with_ageing):
        model = race(with_ageing)
        with pytest.raises(rk.ModelError, match=r"model\.replace\(precedence=\['a', 'b'\]\)"):
            rk.steady_state(model)
        for order, repair in (["a", "b"], 1), (["b", "a"], 2), ("b", 2):
            result = agrees_with_simulation(model.replace(precedence=order), horizon=100)
            close(result.unavailability, repair / (repair + 0.3), rtol=1e-5)

    def test_a_failure_that_lasts_no_time_is_a_failure(self):
        with pytest.raises(rk.ModelError, match=MATTERS):
            rk.mtsf(cold_pair())
        late, early = (cold_pair().replace(precedence=[first]) for first in ("x life", "x repair"))
        assert (rk.mtsf(late), rk.mtsf(early)) == (pytest.approx(10), math.inf)
        assert rk.simulate(late, horizon=20).mtsf.mean == pytest.approx(10)
        assert rk.simulate(early, horizon=100).failure_frequency.mean == 0

    def test_orders_that_leave_other_ages_differ(self):
        rows = [(0, "a", 1), (0, "b", 2), (1, "b", 3, ["life"]), (2, "a", 3)]
        rows += [(state, "life", 4) for state in range(4)]
        clocks = {"a": fixed(1), "b": fixed(1), "life": rk.Weibull(shape=2, scale=3)}
        model = rk.Model(rows, initial=0, down={4}, clocks=clocks)
        for solve in rk.mtsf, lambda m: rk.simulate(m, horizon=5, seed=1):
            with pytest.raises(rk.ModelError, match=MATTERS):
                solve(model)
        close(rk.mtsf(model.replace(precedence=["b"])), clocks["life"].mean, rtol=1e-9)


def test_precedence_is_kept_and_checked():
    model = rk.explore(
        lambda s: [("a", 0), ("b", 0)], 0, clocks={"a": fixed(1), "b": 2}, precedence=["b", "a"]
    )
    assert model.replace(clocks={"b": 3}).precedence == ("b", "a")
    assert model.replace(precedence=[]).precedence == ()
    for order, message in (["c"], "Unknown clock 'c'"), ({"a", "b"}, "must be a list"), (["a", "a"], "twice"):
        with pytest.raises(rk.ModelError, match=message):
            model.replace(precedence=order)
