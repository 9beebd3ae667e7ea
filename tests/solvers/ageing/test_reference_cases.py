"""Clocks of different ages, against closed forms and values from other solvers."""

import math

import numpy as np
import pytest
from scipy import integrate
from systems import close, whole

import reliabkit as rk

LN = rk.Lognormal(mu=0, sigma=0.5)


def weibull(shape, scale):
    return rk.Weibull(shape=shape, scale=scale)


def fixed(value):
    return rk.Deterministic(value=value)


def pumps(needed, count, life=weibull(2, 10), repair=LN, crews=1):  # noqa: B008
    return rk.assemble(rk.k_of_n(needed, rk.Unit("pump", life=life, repair=repair, count=count)), crews=crews)


def two_by_hand(**options):
    rows = [
        ("good", "life a", "a"),
        ("good", "life b", "b"),
        ("a", "repair a", "good"),
        ("b", "repair b", "good"),
    ]
    rows += [("a", "life b", "ab"), ("b", "life a", "ab"), ("ab", "repair a", "b")]
    clocks = {"life a": weibull(2, 10), "life b": weibull(1.5, 6), "repair a": LN, "repair b": weibull(2, 3)}
    return rk.Model(rows, initial="good", down={"ab"}, clocks=clocks, **options)


# The values are from a separate trial solver, and are good to the digits shown.
CASES = {
    "two units": (lambda: pumps(1, 2), "0.0164557", "43.48544"),
    "uniform repair": (lambda: pumps(1, 2, repair=rk.Uniform(low=1, high=3)), "0.036596", None),
    "two out of three": (lambda: pumps(2, 3), "0.0510605", "17.97828"),
    "rare failures": (
        lambda: pumps(2, 3, weibull(2, 1e4), rk.Lognormal(mu=2, sigma=0.5)),
        "3.43337e-6",
        "1.569536e6",
    ),
    "three out of four": (lambda: pumps(3, 4), "0.105180", None),
    "two fixed repairs": (lambda: pumps(1, 3, 0.2, fixed(2), crews=2), "0.02390", "31.28"),
    "resumed repair": (lambda: two_by_hand(paused={"repair b": {"ab"}}), "0.0473109", "20.68217"),
    "shared load": (
        lambda: pumps(1, 2).replace(speeds={"pump life": lambda s: 1 + s.failed()}),
        "0.0329289",
        None,
    ),
}


def rounds_to(value, text):
    digits = len(text.partition("e")[0].replace(".", "").lstrip("0"))
    return float(f"{value:.{digits}g}") == float(text)


@pytest.mark.parametrize("name", CASES)
def test_reference_case(name):
    build, unavailability, mtsf = CASES[name]
    result = rk.steady_state(build())
    assert result.method == "fitted stages" and result.method in result._repr_html_()
    assert rounds_to(result.unavailability, unavailability), result.unavailability
    assert mtsf is None or rounds_to(rk.mtsf(build()), mtsf)


@pytest.mark.parametrize("name", ["two units", "resumed repair", "shared load", "two fixed repairs"])
def test_the_simulator_agrees(name):
    model = CASES[name][0]()
    result, found = (
        rk.steady_state(model),
        rk.simulate(model, horizon=1100, warmup=100, replications=1000, seed=1),
    )
    assert found.unavailability.covers(result.unavailability, 0.999)
    assert found.failure_frequency.covers(result.failure_frequency, 0.999)
    assert found.mtsf.covers(rk.mtsf(model), 0.999)
    assert found.reliability([10, 40]).covers(rk.reliability(model, [10, 40]), 0.999)


class TestOnlyTheMeansMatter:
    @pytest.mark.parametrize("shape", [0.5, 1.3, 8])
    @pytest.mark.parametrize("ratio", [0.3, 1e-4])
    def test_two_units_with_an_exponential_repairer(self, shape, ratio):
        result = rk.steady_state(pumps(1, 2, rk.Weibull.with_mean(1, shape=shape), 1 / ratio))
        close(result.unavailability, 2 * ratio**2 / (1 + 2 * ratio + 2 * ratio**2), rtol=1e-6)

    def test_a_series_system_that_stops(self):
        units = [
            rk.Unit("a", life=weibull(3, 10), repair=LN),
            rk.Unit("b", life=LN, repair=weibull(0.7, 0.1)),
        ]
        result = rk.steady_state(rk.assemble(rk.series(*units), stops_when_down=True))
        close(result.availability, 1 / (1 + sum(u.repair.mean / u.life.mean for u in units)), rtol=1e-7)

    def test_a_service_that_resumes_and_one_that_starts_again(self):
        rows = [(0, 0.5, 1), (0, 0.5, 2), (1, 1, 0), (1, 0.5, 3), (2, "service", 0), (2, 0.5, 3), (3, 1, 2)]
        model = rk.Model(rows, initial=0, down={2, 3}, clocks={"service": fixed(1)}, paused={"service": {3}})
        close(rk.steady_state(model).unavailability, 7 / 15, rtol=1e-4)
        close(rk.steady_state(model.replace(paused={})).unavailability, 0.523374184241, rtol=1e-9)


def test_independent_units_multiply_over_time():
    units = [
        rk.Unit("a", life=weibull(4, 5), repair=LN),
        rk.Unit("b", life=weibull(0.7, 9), repair=weibull(2, 3)),
    ]
    t = np.array([0, 0.01, 1, 4.5, 6, 11, 30, 1e4])
    both = rk.transient(whole(rk.assemble(rk.parallel(*units))), t)
    each = [rk.transient(rk.assemble(unit), t) for unit in units]
    assert both.method == "fitted stages" != each[0].method
    close(both.unavailability, each[0].unavailability * each[1].unavailability, rtol=0, atol=1e-5)
    close(both.event_count("a life"), each[0].event_count("a life"), rtol=1e-5, atol=1e-5)
    close(both.time_in(lambda state: state.failed("b")), each[1].downtime, rtol=1e-5, atol=1e-6)


def test_clocks_that_start_together_and_may_fire_at_once():
    """Their race is decided in the first instants, where a density of shape 0.5 is infinite."""
    rows = [((0, b), name, (to, b)) for b in (0, 1) for name, to in (("job", 1), ("limit", 2))]
    rows += [((a, b), 1.0, (0, b)) for a in (1, 2) for b in (0, 1)]
    rows += [((a, b), ["life", "repair"][b], (a, 1 - b)) for a in range(3) for b in (0, 1)]
    clocks = {"job": weibull(0.5, 1), "limit": weibull(0.5, 4), "life": weibull(2, 3), "repair": 1.0}
    result = rk.steady_state(rk.Model(rows, initial=(0, 0), down=lambda state: state[0] == 2, clocks=clocks))
    close(result.unavailability, 1 / 3 / (1 + 2 / 1.5**2), rtol=1e-6)


def test_units_that_are_never_repaired():
    life, t = weibull(2, 10), np.array([3.0, 12, 40])
    model = rk.assemble(rk.standby(rk.Unit("unit", life=life, count=3), needed=2))
    first = lambda x, t: 2 * life.pdf(x) * life.sf(t) * life.sf(t - x)  # noqa: E731
    expected = [life.sf(x) ** 2 + integrate.quad(first, 0, x, args=(x,))[0] for x in t]
    close(rk.reliability(model, t), expected, rtol=0, atol=1e-5)
    assert rk.steady_state(model).unavailability == 1


def test_a_hidden_failure_of_an_ageing_unit():
    rows = [
        ("good", "life", "hidden"),
        ("good", "test", "good"),
        ("hidden", "test", "found"),
        ("found", "repair", "good"),
    ]
    clocks = {"life": weibull(2, 10), "test": fixed(3), "repair": rk.Uniform(low=0, high=1)}
    model = rk.Model(rows, initial="good", down={"hidden", "found"}, clocks=clocks)
    close(rk.steady_state(model).unavailability, 0.184123589016, rtol=1e-4)


def test_two_customers_with_uniform_times():
    """The G/G/1/2/2 case of Sirio's tests: the first interrupts the second, whose service is drawn afresh."""
    rows = [(0, "think a", 1), (0, "think b", 3), (1, "serve a", 0), (1, "think b", 2)]
    rows += [(2, "serve a", 3), (3, "think a", 2), (3, "serve b", 0)]
    model = rk.Model(rows, initial=0, clocks={row[1]: rk.Uniform(low=1, high=2) for row in rows})
    result = rk.transient(model, 6)
    expected = [0.029985119, 0.167931548, 0.340401786, 0.461681548]
    close([result.probability([state]) for state in range(4)], expected, rtol=0, atol=1e-3)


class TestPeriodicTestsOfAgeingUnits:
    life = weibull(2, 10)

    def test_one_unit(self):
        rows = [("good", "life", "hidden"), ("good", "test", "good"), ("hidden", "test", "good")]
        model = rk.Model(rows, initial="good", down={"hidden"}, clocks={"life": self.life, "test": fixed(3)})
        sf, expected = self.life.sf, 1 - self.life.mean / (3 * self.life.sf(3 * np.arange(99)).sum())
        close(rk.steady_state(model).unavailability, expected, rtol=1e-5)
        close(
            rk.transient(model, [2.999, 3, 4]).availability,
            [sf(2.999), 1, sf(4) + (1 - sf(3)) * sf(1)],
            0,
            1e-5,
        )
        close(rk.mtsf(model), self.life.mean, rtol=1e-5)

    def test_staggering_is_not_forgotten(self):
        def rule(state):
            failed, begun = state
            for k in 0, 1:
                yield from [] if k in failed else [(f"life {k}", (failed | {k}, begun))]
            yield "test 0", (failed - {0}, begun), ["life 0"]
            yield "test 1" if begun else "wait", (failed - {1}, True), ["life 1"]

        clocks = {
            "life 0": self.life,
            "life 1": self.life,
            "test 0": fixed(4),
            "test 1": fixed(4),
            "wait": fixed(1),
        }
        model = rk.explore(rule, (frozenset(), False), down=lambda state: len(state[0]) == 2, clocks=clocks)
        both = integrate.quad(lambda t: self.life.cdf(t) * self.life.cdf((t + 3) % 4), 0, 4, points=[1])[0]
        close(rk.steady_state(model).unavailability, both / 4, rtol=1e-4)


class TestPhaseType:
    def test_stages_are_exact_however_rare_the_failure(self):
        life = rk.PhaseType(initial=[0.3, 0.7], generator=[[-1e-6, 5e-7], [1e-8, -2e-7]])
        units = [rk.Unit(name, life=life, repair=rk.Gamma(shape=3, scale=1)) for name in "abc"]
        result = rk.steady_state(whole(rk.assemble(rk.parallel(*units))), rtol=1e-12)
        assert result.method == "exact stages"
        close(result.unavailability, (3 / (3 + life.mean)) ** 3, rtol=1e-12)
        close(result.event_rate("a repair"), 1 / (3 + life.mean), rtol=1e-12)

    def test_stages_beneath_one_general_clock(self):
        units = [rk.Unit("a", life=rk.Gamma(shape=2, scale=5), repair=1), rk.Unit("b", life=0.1, repair=LN)]
        result = rk.steady_state(whole(rk.assemble(rk.parallel(*units))))
        assert result.method == "exact stages and regeneration"
        close(result.unavailability, 1 / 11 * LN.mean / (10 + LN.mean), rtol=1e-9)


def test_a_sweep_a_profit_and_a_choice_of_starts():
    scales = np.array([10.0, 20.0])
    swept = rk.steady_state(pumps(1, 2, weibull(2, scales)))
    for k, scale in enumerate(scales):
        one = rk.steady_state(pumps(1, 2, weibull(2, scale)))
        expected = 100 * one.availability - 7 * one.event_rate("pump life")
        close(swept.profit(revenue=100, event_costs={"pump repair": 7})[k], expected, rtol=1e-6)
    model = two_by_hand(paused={"repair b": {"ab"}})
    each = [rk.mtsf(model.replace(initial=state)) for state in ("good", "b")]
    close(
        rk.mtsf(model.replace(initial={"good": 0.5, "b": 0.25, "ab": 0.25})),
        each[0] / 2 + each[1] / 4,
        rtol=1e-6,
    )
    assert rk.transient(pumps(1, 2, weibull(2, scales)), [1, 2, 3]).uptime.shape == (2, 3)


def test_several_closed_classes():
    rows = [(0, "a", 1), (0, 1.0, 0, ["b"]), (0, "b", "end"), (1, "a", 2), (2, 1.0, 1)]
    model = rk.Model(rows, initial=0, down={"end"}, clocks={"a": weibull(2, 1), "b": weibull(3, 1)})
    found = rk.simulate(model, horizon=20, replications=20_000, seed=1).probability_at_horizon(["end"])
    result = rk.steady_state(model)
    assert found.covers(result.unavailability, 0.999)
    close(result.probability([2]), result.availability / (1 + weibull(2, 1).mean), rtol=1e-6)
    assert rk.mtsf(model.replace(down={2})) == math.inf


def test_decisions_work_on_it():
    def unavailability(shape, scale, repair_rate):
        return rk.steady_state(
            pumps(1, 2, rk.Weibull.with_mean(scale, shape=shape), repair_rate)
        ).unavailability

    found = rk.sensitivities(
        lambda **x: unavailability(2, **x), {"scale": 10.0, "repair_rate": 1.0}, relative=True
    )
    close(list(found.values()), [-(2 - 0.24 / 1.22)] * 2, rtol=1e-5)

    def cost(mean):
        return (
            100 * rk.steady_state(pumps(1, 2, repair=rk.Lognormal.with_mean(mean, sigma=0.5))).unavailability
            + 2 / mean
        )

    best = rk.optimum(cost, 0.3, 3)
    assert best.value < min(cost(0.99 * best.choice), cost(1.01 * best.choice))


class TestRefusals:
    def test_an_accuracy_out_of_reach_is_named(self):
        with pytest.raises(rk.ConvergenceError, match=r"reached a relative accuracy of .*1e-10 is needed"):
            rk.steady_state(
                pumps(1, 2, fixed(5), rk.Uniform(low=1, high=3)).replace(
                    speeds={"pump life 1": {"all good": 0.9}}
                ),
                rtol=1e-10,
            )
        with pytest.raises(rk.ConvergenceError, match="Floating point"):
            rk.mtsf(pumps(1, 2, 0.1, 1.0), rtol=1e-14)
        with pytest.raises(rk.ModelError, match="rtol is"):
            rk.mtsf(pumps(1, 2), rtol=2)

    def test_a_tighter_accuracy_is_met(self):
        units = [rk.Unit(name, life=weibull(1.5, 10), repair=LN) for name in "ab"]
        result = rk.steady_state(whole(rk.assemble(rk.parallel(*units))), rtol=1e-9)
        close(result.unavailability, (LN.mean / (LN.mean + units[0].life.mean)) ** 2, rtol=1e-9)

    @pytest.mark.parametrize("solve", [rk.steady_state, rk.mtsf, lambda model: rk.transient(model, 1)])
    def test_too_many_clocks(self, solve):
        with pytest.raises(rk.ConvergenceError, match="8 general clocks at once.*simulate"):
            solve(pumps(7, 8))

    def test_a_measure_that_is_not_confirmed_is_refused_alone(self):
        """Which of two fixed repairs that nearly coincide ends first is hard to tell."""
        model = pumps(1, 3, np.array([0.2, 0.21]), fixed(2), crews=2)
        for result in rk.steady_state(model), rk.transient(model, 40):
            close(result.unavailability[0], 0.02390, rtol=0, atol=1e-5)
            assert np.all(result.probability(lambda state: state.failed() == 1) > 0.4)
        with pytest.raises(rk.ConvergenceError, match="could not confirm the digits"):
            rk.steady_state(model).probability(["1 × pump failed"])

    def test_a_jump_is_not_given_its_midpoint(self):
        units = [rk.Unit("a", life=fixed(2), repair=LN), rk.Unit("b", life=weibull(2, 3), repair=LN)]
        with pytest.raises(rk.ConvergenceError, match="at time 2,"):
            rk.transient(whole(rk.assemble(rk.series(*units), crews=1)), 2)

    def test_formulas_and_embedded_chains_need_regenerations(self):
        with pytest.raises(rk.ModelError, match="needs regenerations.*'life b' already running"):
            rk.embedded_chain(two_by_hand().replace(down={"b"}, initial="a"))
