"""Periodic tests, and the other uses of fixed clocks over time."""

import math
import warnings

import numpy as np
import pytest
from scipy import linalg, stats
from systems import close, cold_standby

import reliabkit as rk


def fixed(value):
    return rk.Deterministic(value=value)


def channels(count, needed, rate, interval):
    rows = [(n, n * rate, n - 1) for n in range(1, count + 1)] + [
        (n, "test", count) for n in range(count + 1)
    ]
    return rk.Model(rows, initial=count, down=set(range(needed)), clocks={"test": fixed(interval)})


def hidden(rate, repair, interval, test_runs_on=True):
    rows = [
        ("good", rate, "hidden"),
        ("good", "test", "good"),
        ("hidden", "test", "found"),
        ("found", repair, "good"),
    ]
    rows += [("found", "test", "found")] * test_runs_on
    return rk.Model(rows, initial="good", down={"hidden", "found"}, clocks={"test": fixed(interval)})


def test_hidden_failures_over_twenty_years():
    t = np.array([8760, 175_200])
    result = rk.transient(hidden(1e-6, 1 / 8, 8760), t)
    assert result.method == "a timetable of fixed clocks"
    close(result.downtime / t, [0.00436723836, 0.00437474], rtol=1e-6)
    close(result.event_count("test"), [1, 20], rtol=1e-13)


def test_a_curve_against_a_loop_of_matrix_exponentials():
    step = linalg.expm(np.array([[-0.3, 0.3, 0], [0, 0, 0], [2, 0, -2]]) * 0.125)
    state, expected = np.array([1.0, 0, 0]), []
    for k in range(1, 400):
        state = state @ step @ (np.eye(3)[[0, 2, 2]] if k % 12 == 0 else np.eye(3))
        expected.append(state[2])
    close(
        rk.transient(hidden(0.3, 2, 1.5), np.arange(1, 400) / 8).probability(["found"]),
        expected,
        1e-11,
        1e-300,
    )


def test_tiny_probabilities_at_any_number_of_periods():
    close(
        rk.reliability(channels(2, 1, 1e-4, 24), 175_200), (1 - math.expm1(-0.0024) ** 2) ** 7300, rtol=1e-11
    )
    t = np.array([175_199, 8760 * 10**11 + 8759])
    close(
        rk.transient(channels(2, 1, 1e-9, 8760), t).unavailability,
        [math.expm1(-8759e-9) ** 2] * 2,
        rtol=1e-11,
    )
    close(rk.reliability(channels(2, 1, 1e-9, 1), 1e18), math.exp(-(1 - 1e-9)), rtol=1e-9)


def test_a_time_on_a_tick_gets_the_value_after_it():
    t = [0.1 * 3, 0.3, 0.7, 0.6999]
    close(rk.transient(channels(1, 1, 1, 0.1), t).unavailability, [0, 0, 0, -math.expm1(-0.0999)], rtol=1e-11)


@pytest.mark.parametrize(
    ("count", "needed", "expected"), [(1, 1, 0.021583730705), (2, 1, 0.000618895833), (3, 2, 0.001816816227)]
)
def test_the_mean_probability_of_failure_on_demand(count, needed, expected):
    model = channels(count, needed, 5e-6, 8760)
    found = rk.steady_state(model).unavailability, rk.transient(model, 87_600).downtime / 87_600
    close(found, [expected] * 2, rtol=1e-9)


def staggered(rate, interval, offset):
    def rule(state):
        a, b, begun = state
        yield from [(a * rate, (0, b, begun)), (b * rate, (a, 0, begun)), ("test a", (1, b, begun))]
        yield "test b" if begun else "offset", (a, 1, True)

    clocks = {"test a": fixed(interval), "test b": fixed(interval), "offset": fixed(offset)}
    return rk.explore(rule, (1, 1, False), down=lambda state: state[:2] == (0, 0), clocks=clocks)


def test_staggered_tests():
    close(rk.steady_state(staggered(5e-6, 8760, 4380)).unavailability, 0.000389340065, rtol=0, atol=5e-13)
    model = staggered(0.3, 2, 0.5)
    assert rk.simulate(model, horizon=1, replications=20_000, seed=1).mtsf.covers(rk.mtsf(model), 0.999)
    together = 1 + 2 * math.expm1(-0.6) / 0.6 - math.expm1(-1.2) / 1.2
    close(rk.steady_state(staggered(0.3, 2, 4)).unavailability, together, rtol=1e-9)


@pytest.mark.parametrize(("interval", "expected"), [(4020, 0.817508), (2010, 0.736611), (120, 0.645377)])
def test_a_first_test_at_another_time(interval, expected):
    """The periodic test of SCRAM's test suite."""
    rows = [("new", 7e-4, "new hidden"), ("new", "first", "good"), ("new hidden", "first", "found")]
    rows += hidden(7e-4, 4e-4, interval).transitions
    clocks = {"first": fixed(4740), "test": fixed(interval)}
    model = rk.Model(rows, initial="new", down={"new hidden", "hidden", "found"}, clocks=clocks)
    close(rk.transient(model, 8760 - 1e-6).unavailability, expected, rtol=0, atol=1e-6)


class TestOtherFixedClocks:
    def test_times_on_and_beside_corners(self):
        model = rk.Model([(1, "life", 0), (0, 0.7, 1)], initial=1, down={0}, clocks={"life": fixed(420)})
        t = np.array([420, 839, 839.999, 840, 840.001, 841, 1260, 2100])
        ended = [stats.gamma.cdf(t - 420 * k, k, scale=1 / 0.7) for k in range(1, 6)]
        begun = [t >= 420, *(stats.gamma.cdf(t - 420 * k - 420, k, scale=1 / 0.7) for k in range(1, 6))]
        close(rk.transient(model, t).unavailability, sum(begun) - sum(ended), rtol=0, atol=1e-5)

    def test_a_test_clock_that_waits_for_the_repair(self):
        """After n tests of which k found a failure, the clock is k repairs late."""
        t, found, rate = np.array([43_800, 173_448, 175_200]), -math.expm1(-8760e-6), 1 / 8 - 1e-6
        up = 0
        for n in range(21):
            for k in range(n + 1):
                x = t - 8760 * n
                ends = [stats.gamma.cdf(y, k, scale=1 / rate) if k else 1.0 * (y >= 0) for y in (x, x - 8760)]
                up += stats.binom.pmf(k, n, found) * np.exp(-1e-6 * x) / (8 * rate) ** k * (ends[0] - ends[1])
        close(rk.transient(hidden(1e-6, 1 / 8, 8760, False), t).availability, up, rtol=0, atol=1e-5)

    def test_a_curve_is_not_lost_to_one_point(self):
        model = cold_standby(fixed(1), rk.Uniform(low=0, high=0.5))
        with pytest.warns(RuntimeWarning, match=r"time 1e\+07 did not converge"):
            found = rk.transient(model, [2.25, 1e7]).probability([1])
        close(found[0], 0.5, rtol=0, atol=1e-4)
        assert np.isnan(found[1])
        with warnings.catch_warnings(action="error"), pytest.raises(rk.ConvergenceError):
            rk.transient(model, 1e7)
