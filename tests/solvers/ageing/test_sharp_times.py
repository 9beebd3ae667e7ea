"""Long fixed times beside short ones, which every fit blurs alike: an answer is right, or is refused."""

import math
import re
from contextlib import suppress

import numpy as np
import pytest
from scipy import integrate
from systems import close, whole

import reliabkit as rk
from benchmarks import sharp_times
from reliabkit.model._inside import chain_of
from reliabkit.solvers.ageing import timetabled
from reliabkit.solvers.solution import Inapplicable


@pytest.fixture(autouse=True)
def without_products():
    """Independent parts are the references here, so the solver must not find them itself."""
    with sharp_times.without_products():
        yield


def fixed(value):
    return rk.Deterministic(value=value)


def uniform(low, high):
    return rk.Uniform(low=low, high=high)


def pair(first, second, repair, crews=None):
    lives = [life if isinstance(life, rk.Distribution) else fixed(life) for life in (first, second)]
    units = [rk.Unit(name, life=life, repair=repair) for name, life in zip("ab", lives, strict=True)]
    return whole(rk.assemble(rk.parallel(*units), crews=crews))


def filter_and_pump(life):
    pump = rk.Unit("pump", life=rk.Weibull(shape=2, scale=2e4), repair=1 / 24)
    units = rk.Unit("filter", life=life, repair=1), pump
    return sharp_times.side_by_side(*map(rk.assemble, units), down=any), rk.assemble(pump)


def replaced_pair(ages, crews):
    """A state lists the units that are out, each with its job."""

    def rule(queue):
        for unit in {0, 1} - dict(queue).keys():
            for clock, job in ("life", "repair"), ("due", "swap"):
                longer = (*queue, (unit, job))
                yield f"{clock} {unit}", longer if crews == 1 else tuple(sorted(longer))
        for place, (unit, job) in enumerate(queue[:crews]):
            yield f"{job} {unit}", queue[:place] + queue[place + 1 :]

    clocks = {}
    for unit, age in enumerate(ages):
        times = {
            "life": rk.Weibull(shape=3, scale=2e4),
            "due": fixed(age),
            "repair": 1 / 8,
            "swap": uniform(3, 5),
        }
        clocks |= {f"{name} {unit}": time for name, time in times.items()}
    return rk.explore(rule, (), down=lambda queue: len(queue) == 2, clocks=clocks)


NARROW = rk.Lognormal.with_mean(8760, sigma=1e-5)
#: A measure, its true value, and the clocks that a refusal must name.
AT_ODDS = {
    "in step at once": (lambda: rk.mtsf(pair(8760, 8759, uniform(2, 4))), 8760, "life", "repair"),
    "in step every fourth cycle": (lambda: rk.mtsf(pair(168, 672, 2.0)), 118_900, "life", "repair"),
    "reliability": (lambda: rk.reliability(pair(8760, 8759, 1.0), 12_000), 1 - 1 / math.e, "life", "repair"),
    "uniform lives": (
        lambda: rk.mtsf(pair(uniform(8759.9, 8760.1), uniform(8758.9, 8759.1), uniform(2, 4))),
        8760,
        "life",
        "repair",
    ),
    "a narrow life": (lambda: rk.mtsf(pair(NARROW, 8759, uniform(2, 4))), 8760, "life", "repair"),
    "a short outage": (
        lambda: rk.transient(filter_and_pump(fixed(8760))[0], 8760.1).unavailability,
        0.905,
        "filter life",
        "filter repair",
    ),
    "a short outage after a uniform life": (
        lambda: rk.transient(filter_and_pump(uniform(8759, 8760))[0], 8760).unavailability,
        0.6325,
        "filter life",
        "filter repair",
    ),
    "one crew for two replacements": (
        lambda: rk.steady_state(replaced_pair([8760, 8759.999], crews=1)).unavailability,
        1.87e-7,
        "due",
        "(swap|repair)",
    ),
}


@pytest.mark.parametrize("name", AT_ODDS)
def test_right_or_refused_with_the_two_times(name):
    solve, expected, long, short = AT_ODDS[name]
    try:
        found = solve()
    except rk.ConvergenceError as refusal:
        assert re.search(f"{long}.*{short}.*Use simulate", str(refusal))
    else:
        close(found, expected, rtol=0.04 if name.startswith("one crew") else 0.01)


def test_the_simulator_takes_what_is_refused():
    assert rk.simulate(pair(8760, 8759, uniform(2, 4)), horizon=1).mtsf.mean == pytest.approx(8760)
    found = rk.simulate(pair(8760, 8759, 1.0), horizon=1, replications=10_000, seed=1)
    assert found.reliability(12_000).covers(1 - 1 / math.e, 0.999)


def test_a_regular_cycle_is_not_forgotten_at_a_late_time():
    cycle = rk.assemble(rk.Unit("a", life=uniform(0.7, 0.70002), repair=uniform(0.3, 0.30002)))
    other = rk.assemble(rk.Unit("b", life=rk.Weibull(shape=2, scale=1e7), repair=1))
    with suppress(rk.ConvergenceError):
        found = rk.transient(sharp_times.side_by_side(cycle, other, any), 100_000 * 1.00002 + 0.35)
        close(found.availability, 1, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("delay", "life", "time"),
    [
        (rk.Weibull(shape=0.2, scale=3000), fixed(8760), 8760.5),
        (1 / 2000, fixed(8760), 8760),
        (1e6, uniform(7000, 10_000), 6999),
        (fixed(400), fixed(8760), 9161),
    ],
)
def test_a_short_outage_after_a_wait_or_at_a_corner(delay, life, time):
    rows = [("stored", "delay", "good"), ("good", "life", "failed"), ("failed", 0.1, "good")]
    part = rk.Model(rows, initial="stored", down={"failed"}, clocks={"delay": delay, "life": life})
    other = rk.assemble(rk.Unit("b", life=rk.Weibull(shape=2, scale=1e7), repair=1))
    with suppress(rk.ConvergenceError):
        found = rk.transient(sharp_times.side_by_side(part, other, any), time)
        close(found.availability, rk.transient(part, time).availability, rtol=0, atol=1e-3)


class TestWhatIsNotAtRisk:
    @pytest.mark.parametrize(("first", "second"), [(8760, 8759), (168, 672), (8760, 8760)])
    def test_independent_units_in_the_long_run(self, first, second):
        expected = 3 / (first + 3) * 3 / (second + 3)
        close(rk.steady_state(pair(first, second, uniform(2, 4))).unavailability, expected, rtol=1e-4)

    def test_independent_units_that_are_replaced_at_an_age(self):
        life, age = rk.Weibull(shape=3, scale=2e4), fixed(8760)
        up, down = integrate.quad(life.sf, 0, age.mean)[0], 8 * life.cdf(age.mean) + 4 * life.sf(age.mean)
        found = rk.steady_state(replaced_pair([8760, 8760], crews=2)).unavailability
        close(found, (down / (up + down)) ** 2, rtol=1e-4)

    def test_replacements_that_never_fall_together(self):
        """They meet only by chance, so the ages might as well be a little uncertain."""
        model = replaced_pair([8760, 5000], crews=1)
        spread_out = model.replace(clocks={"due 1": rk.Lognormal.with_mean(5000, sigma=0.08)})
        close(rk.steady_state(model).unavailability, rk.steady_state(spread_out).unavailability, rtol=1e-3)

    def test_one_fixed_life_with_fixed_repairs_and_one_crew(self):
        """The repairs are so short that the two lives end independently."""
        wear = rk.Weibull.with_mean(1000, shape=2)
        close(
            rk.steady_state(pair(2000, wear, fixed(1), crews=1)).unavailability, 1 / 2000 / 1000, rtol=0.003
        )

    def test_only_the_means_matter_with_one_exponential_repairer(self):
        a, b = 1 / 8760, 1 / 8759
        expected = 2 * a * b / (1 + a + b + 2 * a * b)
        close(rk.steady_state(pair(8760, 8759, 1.0, crews=1)).unavailability, expected, rtol=1e-4)

    def test_one_long_interval_in_the_long_run_and_between_its_outages(self):
        model, pump = filter_and_pump(fixed(8760))
        expected = 1 - rk.steady_state(pump).availability * 8760 / 8761
        close(rk.steady_state(model).unavailability, expected, rtol=1e-4)
        times = [100, 4000, 8000, 12_000, 30_000]
        close(rk.transient(model, times).availability, rk.transient(pump, times).availability, 0, 1e-3)


class TestBesideATimetable:
    """One unit's life and repair are both fixed, so its jumps are exact. Only the other's life is blurred."""

    @staticmethod
    def parts(life, repair, other_life, other_repair):
        return (
            rk.assemble(rk.Unit("a", life=fixed(life), repair=fixed(repair))),
            rk.assemble(rk.Unit("b", life=other_life, repair=other_repair)),
        )

    def test_a_fixed_outage_is_certain_whatever_is_blurred_beside_it(self):
        parts = self.parts(1332, 1, uniform(973.58, 973.65), 0.425)
        assert rk.transient(sharp_times.side_by_side(*parts, any), 6664.3).availability == 0

    def test_a_certain_availability_is_given_where_the_up_time_is_refused(self):
        parts = self.parts(1913, 1, uniform(1884, 1942), 1 / 1913)
        result = rk.transient(sharp_times.side_by_side(*parts, any), [1913, 1913.5])
        assert result.availability.tolist() == [0, 0]
        assert result.unavailability.tolist() == pytest.approx([1, 1])
        for total in (lambda: result.uptime, lambda: result.event_count("b life 1")):
            with pytest.raises(rk.ConvergenceError, match=r"not the totals.*b life.*a repair.*Use simulate"):
                total()

    @pytest.mark.parametrize("time", [848, 1100])
    def test_the_ends_of_a_fairly_narrow_life_are_not_given_at_half_their_height(self, time):
        parts = self.parts(974, 1, uniform(848, 1100), 0.5)
        with suppress(rk.ConvergenceError):
            found = rk.transient(sharp_times.side_by_side(*parts, any), time).availability
            close(found, rk.transient(parts[1], time).availability, rtol=0, atol=1e-3)

    @pytest.mark.parametrize(
        ("life", "other_life", "time"),
        [(1285.338, uniform(884.4814, 994.6834), 1013.8376), (119.7087, uniform(59.0971, 115.9169), 87.507)],
    )
    def test_two_fits_that_agree_by_chance_confirm_no_other_probability(self, life, other_life, time):
        """The system is surely up. Two rungs agree on the chance that b is down, and are both wrong."""
        parts = self.parts(life, 1, other_life, 0.5)
        result = rk.transient(sharp_times.side_by_side(*parts, all), time)
        assert result.availability == pytest.approx(1)
        with suppress(rk.ConvergenceError):
            found = result.probability(lambda state: state[1] in parts[1].down)
            close(found, rk.transient(parts[1], time).unavailability, rtol=0, atol=1e-3)

    def test_the_last_fits_may_agree_after_the_first_have_swung_about(self):
        parts = self.parts(2237, 44.74, uniform(1093.3, 1143.7), 1 / 111.85)
        found = rk.transient(sharp_times.side_by_side(*parts, all), 11_368).availability
        close(found, rk.transient(parts[1], 11_368).availability, rtol=0, atol=1e-5)

    def test_a_blurred_jump_within_a_fixed_outage_is_still_refused(self):
        parts = self.parts(1000, 100, uniform(1049.99, 1050.01), 1)
        with pytest.raises(rk.ConvergenceError, match=r"b life.*Use simulate"):
            rk.transient(sharp_times.side_by_side(*parts, all), 1050.1)


def test_fits_that_agree_by_chance_just_before_a_small_step_are_not_trusted():
    """On one rung the error seems to be 0.0006, and is 0.0023. The later rungs must be heard."""
    model = pair(700, rk.Weibull.with_mean(350, shape=2), fixed(1))
    between_outages = rk.reliability(model, 1050)  # It can't fail again until 1,401.
    with suppress(rk.ConvergenceError):
        close(rk.reliability(model, 1393), between_outages, rtol=0, atol=1e-3)


class TestKinks:
    """At the end of the first possible repair, the chance of being down stops rising all at once."""

    @staticmethod
    def beside_wear(unit):
        worn = rk.assemble(rk.Unit("b", life=rk.Weibull(shape=2, scale=1e4), repair=1))
        return sharp_times.side_by_side(unit, worn, any)

    @pytest.mark.parametrize("rate", [0.05, 0.09, 0.16])
    def test_fits_that_creep_towards_the_answer_are_followed_far_enough(self, rate):
        model = self.beside_wear(rk.assemble(rk.Unit("a", life=rate, repair=fixed(1))))
        close(rk.transient(model, 1).availability, math.exp(-rate), rtol=0, atol=1e-3)

    def test_the_start_of_a_wide_uniform_life(self):
        unit = rk.assemble(rk.Unit("a", life=uniform(0.042678, 1.957322), repair=0.1))
        with suppress(rk.ConvergenceError):
            found = rk.transient(self.beside_wear(unit), 0.052678).availability
            close(found, rk.transient(unit, 0.052678).availability, rtol=0, atol=1e-3)


class TestClocksThatCannotEndInTime:
    def test_just_before_two_fixed_lives_end(self):
        close(rk.reliability(pair(8760, 8759, 1.0), [100, 8758.9]), 1, rtol=1e-12)

    def test_the_other_clocks_go_on(self):
        model, pump = filter_and_pump(fixed(8760))
        found, alone = rk.transient(model, 8759), rk.transient(pump, 8759)
        close(found.unavailability, alone.unavailability, rtol=0, atol=1e-6)
        close(found.downtime, alone.downtime, rtol=1e-3)
        assert found.event_count("filter life 0") == 0

    def test_a_clock_that_ends_at_that_very_time_is_kept(self):
        with pytest.raises(rk.ConvergenceError, match="filter life"):
            rk.transient(filter_and_pump(fixed(8760))[0], 8760)

    def test_a_clock_that_runs_fast_is_kept(self):
        model, _ = filter_and_pump(fixed(8760))
        hurried = model.replace(speeds={"filter life 0": lambda state: 2})
        with pytest.raises(rk.ConvergenceError, match="filter life"):
            rk.transient(hurried, 4380.1)


class TestAFixedRepairOffTheTimetable:
    """Unit a is out from 2,000 to 2,001, and again from 4,001. Only the other unit's repair needs a fit."""

    def test_each_outage_takes_its_toll(self):
        rate = 1 / 1000
        up_at_start = 1 / (1 + rate)
        survives_one = up_at_start * math.exp(-rate)
        found = rk.reliability(pair(2000, rk.Exponential(rate=rate), fixed(1)), [1990, 2010, 3990, 4010])
        close(found, survives_one ** np.array([0, 1, 1, 2]), rtol=0, atol=1e-5)

    def test_a_fixed_clock_that_could_be_in_a_tie_is_not_fitted_so(self):
        """A repair that runs from time 0 may end at an instant of the timetable."""
        model = pair(2000, rk.Exponential(rate=1 / 1000), fixed(1))
        in_repair = next(state for state in model.states if state.failed("b") and not state.failed("a"))
        chain = chain_of(model.replace(initial=in_repair))
        with pytest.raises(Inapplicable):
            timetabled.over_time_with_fixed_fits(chain, np.array([10.0]))


@pytest.mark.parametrize("sigma", [0.01, 1e-3, 1e-6])
def test_a_narrow_repair_is_solved_as_a_fixed_one_is(sigma):
    def pumps(repair):
        unit = rk.Unit("pump", life=rk.Weibull(shape=2, scale=10), repair=repair, count=2)
        return rk.assemble(rk.parallel(unit), crews=1)

    narrow, exact = pumps(rk.Lognormal.with_mean(1, sigma=sigma)), pumps(fixed(1))
    # The chance of an outage grows as the second moment of the repair.
    close(rk.steady_state(narrow).unavailability, rk.steady_state(exact).unavailability, 1e-4 + sigma**2)
    close(rk.mtsf(narrow), rk.mtsf(exact), rtol=1e-4)
    close(rk.reliability(narrow, np.array([5, 30])), rk.reliability(exact, [5, 30]), rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "seed"),
    [
        (sharp_times.independent_parts, 7),
        (sharp_times.independent_parts, 9),
        (sharp_times.interacting_units, 3),
        (sharp_times.interacting_units, 6),
        (sharp_times.near_kinks, 0),
    ],
)
def test_seeded_random_models(make, seed):
    """A few of those of `python run.py bench sharp-times`."""
    errors = [question.error() for question in make(seed)]
    answered = [error for error in errors if error is not None]
    assert answered and max(answered) <= 1
