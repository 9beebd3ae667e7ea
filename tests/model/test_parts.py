"""Systems solved by their independent parts, against closed forms and against the list of all states."""

import itertools
import math
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import integrate
from systems import close, whole

import reliabkit as rk

WEAR = rk.Weibull(shape=2, scale=10)


def fixed(value):
    return rk.Deterministic(value=value)


def alike(count, **times):
    return [rk.Unit(f"u{k}", **times) for k in range(count)]


def proof_tested(rate, interval):
    rows = [("good", rate, "failed"), ("good", "test", "good"), ("failed", "test", "good")]
    return rk.Model(rows, initial="good", down={"failed"}, clocks={"test": fixed(interval)})


class TestSize:
    def test_seventeen_units_in_series(self):
        block = rk.series(*alike(17, life=1e-4, repair=0.1))
        result = rk.steady_state(block)
        close([result.unavailability, rk.mtsf(block)], [0.01684796418, 588.2352941], rtol=1e-9)
        close(result.mean_up_time, 1e4 / 17, rtol=1e-12)
        assert result.method == "independent parts" and "17 units" in repr(result)

    def test_eight_alike_units_with_one_crew(self):
        result = rk.steady_state(rk.assemble(rk.series(*alike(8, life=1e-4, repair=0.1)), crews=1))
        close(result.unavailability, 0.007991951824, rtol=1e-9)
        close(8 * result.event_rate("u3 repair"), 0.1 * result.unavailability, rtol=1e-12)

    def test_three_pairs_that_age(self):
        units = [
            rk.Unit(
                f"u{i}",
                life=rk.Weibull(shape=1.5, scale=1000 + 200 * i),
                repair=rk.Lognormal.with_mean(10 + i, sigma=1),
            )
            for i in range(6)
        ]
        block = rk.series(*(rk.parallel(*units[k : k + 2]) for k in (0, 2, 4)))
        close(rk.steady_state(block).unavailability, 2.643887021e-4, rtol=1e-9)

    def test_pairs_that_are_never_repaired(self):
        lives = [rk.Weibull(shape=0.7 + k / 3, scale=10 + k) for k in range(10)]
        units = [rk.Unit(f"u{k}", life=life) for k, life in enumerate(lives)]
        block, t = (
            rk.series(*(rk.parallel(*units[k : k + 2]) for k in range(0, 10, 2))),
            np.linspace(0, 20, 100),
        )

        def expected(t):
            return math.prod(1 - lives[k].cdf(t) * lives[k + 1].cdf(t) for k in range(0, 10, 2))

        close(rk.reliability(block, t), expected(t), rtol=1e-11)
        close(rk.mtsf(block), integrate.quad(expected, 0, 100, epsabs=0, epsrel=1e-12)[0], rtol=1e-10)
        close(rk.transient(block, 7).uptime, integrate.quad(expected, 0, 7, epsrel=1e-12)[0], rtol=1e-10)

    @pytest.mark.parametrize(("needed", "disks", "groups"), [(1, 2, 24), (4, 6, 8)])
    def test_many_groups_of_disks(self, needed, disks, groups):
        group = rk.assemble(rk.k_of_n(needed, rk.Unit("disk", mttf=1e5, mttr=24, count=disks)), crews=1)
        array, one = rk.Unit("group", model=group, count=groups), rk.steady_state(group)
        result = rk.steady_state(array)
        close(result.unavailability, -math.expm1(groups * math.log1p(-one.unavailability)), rtol=1e-12)
        close(result.event_rate("group disk repair"), groups * one.event_rate("disk repair"), rtol=1e-12)
        close(rk.reliability(array, 1e6), rk.reliability(group, 1e6) ** groups, rtol=1e-12)
        close(rk.mtsf(array), rk.mtsf(group) / groups, rtol=1e-4)

    def test_ten_thousand_units(self):
        units = [rk.Unit(f"u{k}", mttf=1e4 + k, mttr=1) for k in range(10_000)]
        block = rk.parallel(rk.series(*units[:5000]), rk.series(*units[5000:]))
        lines = [1 - math.prod((1e4 + k) / (1e4 + k + 1) for k in range(j, j + 5000)) for j in (0, 5000)]
        close(rk.steady_state(block).unavailability, math.prod(lines), rtol=1e-10)
        close(rk.importance(block).loc["u0", "birnbaum"], (1 - lines[0]) * 1.0001 * lines[1], rtol=1e-10)

    def test_a_large_count(self):
        from scipy.stats import binom

        block = rk.k_of_n(1900, rk.Unit("cell", mttf=99, mttr=1, count=2000))
        result = rk.steady_state(block)
        close(result.unavailability, binom.sf(100, 2000, 0.01), rtol=1e-10)
        close(result.failure_frequency, binom.pmf(100, 2000, 0.01) * 1900 / 99, rtol=1e-10)

    def test_trains_that_share_eight_units(self):
        shared = alike(8, mttf=100)
        block = rk.parallel(*(rk.series(rk.Unit(f"own {k}", mttf=10), *shared) for k in range(6)))
        assert [len(cut) for cut in block.minimal_cut_sets()] == [1] * 8 + [6]
        assert [len(path) for path in block.minimal_path_sets()] == [9] * 6

    def test_a_structure_that_shares_its_blocks_deeply(self):
        """Written out as a tree, it would have 2 ** 60 units."""
        block = rk.Unit("root", failure_probability=0.5)
        for k in range(60):
            block = rk.parallel(
                *(rk.series(block, rk.Unit(f"{side} {k}", failure_probability=0.1)) for side in "ab")
            )
        close(rk.steady_state(block).availability, 0.5 * 0.99**60, rtol=1e-12)
        assert len(block.minimal_cut_sets()) == 61 and len(repr(block)) < 3000

    def test_small_chances_keep_their_digits(self):
        block = rk.series(
            rk.parallel(*alike(6, failure_probability=1e-9)), rk.Unit("weak", failure_probability=0.5)
        )
        table = rk.importance(block)
        close(table.loc["u0", "birnbaum"], 0.5e-45, rtol=1e-12)
        close(table.loc["weak", "risk reduction worth"], 0.5e54, rtol=1e-12)
        close(
            rk.transient(rk.parallel(*alike(5, mttf=1e9, mttr=1)), 1e-3).unavailability,
            (-1e-9 * math.expm1(-1e-3)) ** 5,
            1e-9,
        )


def random_system(seed):
    """Exponential units in a random structure, some in several blocks, and some tied together."""
    rng = np.random.default_rng(seed)
    inner = rk.Model(
        [(0, "wear", {1: 0.7, 2: 0.3}), (1, 0.4, 2), (2, "mend", 0), (1, 1.0, 0)],
        initial={0: 0.8, 1: 0.2},
        down={2},
        clocks={"wear": 0.3, "mend": 2.0},
    )

    def unit(name, **options):
        repair = None if rng.random() < 0.15 else rng.uniform(1, 3)
        return rk.Unit(
            name, life=rng.uniform(0.1, 1), repair=repair, count=int(rng.choice([1, 1, 2])), **options
        )

    has_box = rng.random() < 0.4
    blocks = [unit(name) for name in "abc"]
    blocks.append(rk.Unit("d", model=inner, count=2) if has_box else rk.Unit("d", failure_probability=0.2))
    if rng.random() < 0.5:
        spare = unit("spare", standby_rate=0.05, start_probability=0.9)
        blocks.append(rk.standby(unit("main"), spare, hand_back=bool(rng.integers(2))))
    pool = list(blocks)
    for _ in range(3):
        members = [pool[k] for k in rng.choice(len(pool), rng.integers(2, 4), replace=False)]
        pool.append(rk.k_of_n(int(rng.integers(1, len(members) + 1)), *members))
    block = rk.k_of_n(
        int(rng.integers(1, 4)), pool[-1], rk.series(pool[-2]), rk.parallel(*blocks[1:], blocks[0])
    )
    crews = None if has_box or len(blocks) == 5 or rng.random() < 0.5 else 1
    return rk.assemble(block, crews=crews, common_cause={("a", "b"): 0.1} if rng.random() < 0.4 else None)


@pytest.mark.parametrize("seed", range(25))
def test_the_parts_agree_with_the_list_of_all_states(seed):
    model, t = random_system(seed), np.array([0, 0.3, 4])
    full = whole(model)
    ours, theirs = rk.steady_state(model), rk.steady_state(full)
    for name in "availability", "unavailability", "failure_frequency", "mean_up_time", "mean_down_time":
        close(getattr(ours, name), getattr(theirs, name), rtol=1e-11)
    prices = {
        "revenue": np.array([[5.0], [7.0]]),
        "event_costs": {"a life": 2, "c life": 1} | ({"d mend": 3} if "d 1 mend" in model.clocks else {}),
        "time_costs": [(lambda state: state.failed("a") and state.in_repair("c"), 4)],
        "entry_costs": [(lambda state: state.failed("b") > 0, 6)],
    }
    close(ours.profit(**prices), theirs.profit(**prices), rtol=1e-10)
    close(ours.reward(lambda state: state.failed()), theirs.reward(lambda state: state.failed()), rtol=1e-11)
    close(ours.probability(list(full.states[:2])), theirs.probability(list(full.states[:2])), rtol=1e-11)
    ours, theirs = rk.transient(model, t), rk.transient(full, t)
    for name in "availability", "unavailability", "uptime", "downtime":
        close(getattr(ours, name), getattr(theirs, name), rtol=1e-10)
    close(ours.profit(**prices), theirs.profit(**prices), rtol=1e-9)
    close(rk.reliability(model, t), rk.reliability(full, t), rtol=1e-10)
    close(rk.mtsf(model), rk.mtsf(full), rtol=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_cut_sets_path_sets_and_importance_against_the_truth_table(seed):
    rng = np.random.default_rng(seed)
    chances = {name: Fraction(int(rng.integers(1, 9)), 10) for name in "abcdef"}
    pool = [
        (rk.Unit(name, failure_probability=q), lambda failed, name=name: name not in failed)
        for name, q in chances.items()
    ]
    for size in 3, 4, 4, 10:
        members = [pool[k] for k in rng.permutation(len(pool))[:size]]
        k = int(rng.integers(1, len(members) + 1))
        works = lambda failed, k=k, members=members: sum(works(failed) for _, works in members) >= k  # noqa: E731
        pool.append((rk.k_of_n(k, *(block for block, _ in members)), works))
    block, works = pool[-1]
    subsets = [frozenset(names) for size in range(7) for names in itertools.combinations(chances, size)]
    cuts = [failed for failed in subsets if not works(failed)]
    paths = [good for good in subsets if works(chances.keys() - good)]
    assert set(block.minimal_cut_sets()) == {cut for cut in cuts if not any(less < cut for less in cuts)}
    assert set(block.minimal_path_sets()) == {
        path for path in paths if not any(less < path for less in paths)
    }

    def down(**changes):
        given = chances | changes
        return sum(math.prod(q if name in cut else 1 - q for name, q in given.items()) for cut in cuts)

    assert rk.steady_state(block).unavailability == down()
    for name, row in rk.importance(block).iterrows():
        good, failed = down(**{name: 0}), down(**{name: 1})
        worth = down() / good if good else math.inf
        assert list(row) == [failed - good, 1 - good / down(), failed / down(), worth]


class TestImportance:
    def test_a_row_is_for_one_of_a_count(self):
        counted = rk.importance(rk.k_of_n(2, rk.Unit("u", mttf=9, mttr=1, count=4)), time=0.7)
        named = rk.importance(rk.k_of_n(2, *alike(4, mttf=9, mttr=1)), time=0.7)
        close(counted.loc["u"], named.loc["u2"], rtol=1e-12)

    def test_units_that_depend_on_each_other_share_a_row(self):
        pair = rk.standby(rk.Unit("grid", mttf=50, mttr=4), rk.Unit("diesel", mttf=20, mttr=9))
        valve = rk.Unit("valve", mttf=100, mttr=1)
        table = rk.importance(rk.series(pair, valve))
        assert list(table.index) == ["grid, diesel", "valve"]
        close(table, rk.importance(rk.series(rk.Unit("pair", model=rk.assemble(pair)), valve)), rtol=1e-12)

    def test_what_it_refuses(self):
        with pytest.raises(rk.ModelError, match="Any other model can be one unit"):
            rk.importance(proof_tested(1e-3, 10))
        with pytest.raises(rk.ModelError, match="one point at a time"):
            rk.importance(rk.Unit("a", mttf=[1, 2]))


class TestNumbers:
    def test_sweeps(self):
        def system(mttf, scale, chance):
            spare = rk.Unit("spare", mttf=5, mttr=2, start_probability=chance)
            pair = rk.standby(rk.Unit("main", mttf=mttf, mttr=1), spare)
            worn = rk.Unit("worn", life=rk.Weibull(shape=2, scale=scale), mttr=1)
            return rk.series(pair, worn, rk.parallel(rk.Unit("lamp", mttf=mttf, count=2)))

        means, scales, t = np.array([[8.0], [30]]), np.array([9.0, 20, 50]), np.array([[1, 2.0]])
        swept, one = system(means, scales, 1 - 1 / scales), system(30, 20, 0.95)
        close(
            rk.steady_state(swept).event_rate("worn life")[1, 1],
            rk.steady_state(one).event_rate("worn life"),
            1e-12,
        )
        close(rk.transient(swept, t).availability[1, 1], rk.transient(one, t).availability, rtol=0, atol=1e-7)
        close(rk.transient(swept, t).uptime[1, 1], rk.transient(one, t).uptime, rtol=0, atol=1e-6)
        close(rk.reliability(swept, t)[1, 1], rk.reliability(one, t), rtol=1e-12)
        close(rk.mtsf(swept)[1, 1], rk.mtsf(one), rtol=1e-9)
        assert rk.steady_state(swept).table().shape == (6, 5)

    def test_fractions_and_whole_means(self):
        pair = rk.standby(rk.Unit("u", mttf=10, mttr=1, count=2))
        block = rk.series(pair, *(rk.Unit(f"v{k}", life=Fraction(1, 9), repair=1) for k in range(20)))
        assert rk.steady_state(block).availability == Fraction(220, 221) * Fraction(9, 10) ** 20
        assert isinstance(rk.mtsf(block), Fraction)

    def test_symbols(self):
        mean, scale, q = sp.symbols("m eta q", positive=True)
        worn = rk.Unit("worn", life=rk.Gamma(shape=2, scale=scale), mttr=mean)
        result = rk.steady_state(rk.parallel(worn, rk.Unit("alarm", failure_probability=q)))
        assert sp.simplify(result.unavailability - q * mean / (mean + 2 * scale)) == 0
        assert sp.simplify(result.mean_down_time - mean) == 0
        assert sp.simplify(rk.mtsf(rk.series(*alike(30, mttf=mean, mttr=1))) - mean / 30) == 0
        with pytest.raises(rk.ModelError, match="needs numbers"):
            rk.reliability(rk.series(*alike(2, mttf=mean)), 1)

    def test_units_that_never_fail_and_systems_that_may_not(self):
        idle = rk.Unit("idle", life=np.array([0, 0.5]))
        close(
            rk.mtsf(rk.parallel(idle, *alike(12, mttf=2))),
            [math.inf, sum(2 / k for k in range(1, 14))],
            1e-10,
        )
        close(rk.steady_state(rk.series(idle, rk.Unit("b", mttf=3, mttr=1))).availability, [0.75, 0], 1e-12)
        assert rk.mtsf(rk.parallel(rk.Unit("a", failure_probability=0.1), rk.Unit("b", mttf=3))) == math.inf
        close(
            rk.mtsf(rk.series(rk.Unit("a", failure_probability=0.1), rk.Unit("b", mttf=3))), 2.7, rtol=1e-10
        )
        with pytest.raises(rk.ConvergenceError, match="too rare"):
            _ = rk.steady_state(rk.parallel(*alike(60, mttf=1e9, mttr=1))).mean_up_time

    def test_a_formula_keeps_the_shape_of_the_blocks(self):
        rates, mend = sp.symbols("lambda_:30", positive=True), sp.Symbol("mu", positive=True)
        point = {rate: sp.Rational(1, k + 2) for k, rate in enumerate(rates)} | {mend: 3}
        result, exact = (
            rk.steady_state(in_pairs([rk.Unit(f"u{k}", life=x, repair=m) for k, x in enumerate(xs)]))
            for xs, m in ((rates, mend), ([Fraction(1, k + 2) for k in range(30)], 3))
        )
        for name in "availability", "unavailability", "failure_frequency":
            formula = getattr(result, name)
            assert formula.xreplace(point) == getattr(exact, name) and len(str(formula)) < 100_000

    def test_lives_of_very_different_lengths(self):
        long_tail = rk.Unit("a", life=rk.Weibull(shape=0.2, scale=1))
        close(rk.mtsf(rk.parallel(long_tail, rk.Unit("b", life=fixed(1e-9)))), 120, rtol=1e-10)
        rarely = rk.series(rk.Unit("luck", failure_probability=1 - 2.0**-50), rk.Unit("b", mttf=2.0**52))
        close(rk.mtsf(rk.parallel(rk.Unit("a", mttf=1), rarely)), 5, rtol=1e-10)

    def test_totals_of_failed_units(self):
        result = rk.steady_state(rk.series(*alike(300, mttf=999, mttr=1)))
        close(result.reward(lambda state: state.in_repair()), 0.3, rtol=1e-12)
        close(result.probability(lambda state: state.failed() > 1), 1 - 0.999**299 * 1.299, rtol=1e-11)

    def test_a_short_outage_is_not_lost_in_the_integral(self):
        pump = rk.Unit("pump", life=rk.Weibull(shape=2, scale=2e6), mttr=24)
        block = rk.series(rk.Unit("filter", life=rk.Uniform(low=8700, high=8720), mttr=1), pump)
        close(
            rk.transient(block, 12_000).downtime, 1 + rk.transient(pump, 12_000).downtime, rtol=0, atol=0.012
        )
        block = rk.series(rk.Unit("filter", life=fixed(8760), mttr=1), pump)
        close(rk.transient(block, 8760.1).unavailability, math.exp(-0.1), rtol=0, atol=1e-4)


class TestCalendars:
    @pytest.mark.parametrize("count", [2, 30])
    def test_valves_that_are_tested_together(self, count):
        """Their chances are multiplied before they are averaged."""
        valves = rk.k_of_n(count - 1, rk.Unit("valve", model=proof_tested(5e-6, 8760), count=count))

        def one_failed(t):
            return count * -math.expm1(-5e-6 * t) * math.exp(-5e-6 * t * (count - 1))

        def down(t):
            return -math.expm1(-5e-6 * t * count) - one_failed(t)

        result = rk.steady_state(valves)
        close(result.unavailability, integrate.quad(down, 0, 8760)[0] / 8760, rtol=1e-9)
        close(result.failure_frequency, down(8760) / 8760, rtol=1e-9)
        close(rk.transient(valves, 5 * 8760).downtime, 5 * 8760 * result.unavailability, rtol=1e-9)

    def test_other_intervals_in_a_large_plant(self):
        pair = rk.parallel(
            rk.Unit("a", model=proof_tested(1e-5, 730)), rk.Unit("b", model=proof_tested(2e-5, 8760))
        )
        rest = alike(20, mttf=1e4, mttr=1)
        expected = rk.steady_state(whole(rk.assemble(pair))).availability * (1e4 / 10_001) ** 20
        close(rk.steady_state(rk.series(pair, *rest)).unavailability, 1 - expected, rtol=1e-9)
        close(rk.importance(pair).loc["a", "criticality"], 1, rtol=1e-9)


class TestAsEngineersSayIt:
    def test_means(self):
        unit = rk.Unit("pump", life=rk.Weibull(shape=2, scale=10_000), mttr=8)
        close(rk.steady_state(unit).unavailability, 9.0189e-4, rtol=1e-4)
        assert rk.Exponential.with_mean(8).rate == 0.125
        assert repr(rk.Unit("pump", life=1e-4, repair=8)) == "Unit('pump', mttf=10000, mttr=0.125)"

    def test_numbers_that_are_plainly_means_get_a_warning(self):
        with pytest.warns(UserWarning, match="mttf"):
            unit = rk.Unit("pump", life=50_000, repair=8)
        close(rk.steady_state(unit).availability, 8 / 50_008, rtol=1e-12)
        with pytest.warns(UserWarning, match="mttf"):
            rk.Unit("pump", life=4380, mttr=8)
        with warnings.catch_warnings(action="error"):
            rk.Unit("yearly rates", life=12, repair=1095)
            rk.Unit("meant", life=rk.Exponential(rate=50_000), repair=8)

    def test_hand_back(self):
        block = rk.standby(
            rk.Unit("grid", mttf=4380, mttr=4), rk.Unit("diesel", mttf=500, mttr=24), hand_back=True
        )
        close(rk.steady_state(block).unavailability, 6.242869888e-6, rtol=1e-9)
        close(rk.mtsf(block), 552_380, rtol=1e-6)

    def test_a_displaced_unit_keeps_its_age(self):
        """The system fails in the outage during which the diesel's running time reaches its life."""
        block = rk.standby(rk.Unit("grid", mttf=9, mttr=1), rk.Unit("diesel", life=WEAR), hand_back=True)
        close(rk.mtsf(block), 9 + WEAR.mean * 10, rtol=1e-6)

    def test_a_spare_that_may_not_start(self):
        block = rk.standby(rk.Unit("main", life=0.001), rk.Unit("spare", life=0.001, start_probability=0.9))
        close(rk.mtsf(block), 1900, rtol=1e-12)
        spares = rk.Unit("u", mttf=10, start_probability=Fraction(1, 2), count=5)
        assert rk.mtsf(rk.standby(spares)) == 10 + 4 * 5

    def test_a_chance_of_failure(self):
        block = rk.k_of_n(2, rk.Unit("u", failure_probability=0.2, count=3))
        close([rk.steady_state(block).unavailability, 1 - rk.reliability(block, 0)], 0.104, rtol=1e-12)
        close(rk.steady_state(whole(rk.assemble(block))).unavailability, 0.104, rtol=1e-12)

    @pytest.mark.parametrize("argument", ["standby_rate", "start_probability"])
    def test_what_only_a_spare_can_use_gets_a_warning(self, argument):
        with pytest.warns(UserWarning, match=f"no standby block, so its {argument}"):
            rk.assemble(rk.parallel(rk.Unit("a", mttf=9, count=2, **{argument: 0.5})))


class TestAssemblies:
    def test_its_own_speeds_change_nothing(self):
        model = rk.assemble(rk.k_of_n(2, rk.Unit("u", mttf=10, mttr=1, count=3)), crews=2)
        expected = rk.steady_state(model).unavailability
        copied = {clock: dict(factors) for clock, factors in model.speeds.items()}
        rebuilt = rk.Model(
            model.transitions, initial=model.initial, down=set(model.down), clocks=model.clocks, speeds=copied
        )
        for same in model.replace(speeds=model.speeds), model.replace(speeds=copied), rebuilt:
            close(rk.steady_state(same).unavailability, expected, rtol=1e-13)
        faster = model.replace(speeds={"u life": lambda state: 2})
        assert rk.mtsf(faster.replace(speeds=faster.speeds)) == rk.mtsf(pickle.loads(pickle.dumps(faster)))
        close(rk.mtsf(faster.replace(speeds={})), rk.mtsf(model), rtol=1e-13)

    def test_its_results_can_be_pickled(self):
        block = rk.series(rk.standby(*alike(2, mttf=9, mttr=1)), rk.Unit("box", model=proof_tested(0.1, 1)))
        for result in rk.steady_state(block), rk.transient(block, [1, 2]):
            asked = result.probability(lambda state: state.failed("u0")), result.probability(["all good"])
            again = pickle.loads(pickle.dumps(result))
            close(again.availability, result.availability, rtol=0)
            close(
                [again.probability(lambda state: state.failed("u0")), again.probability(["all good"])],
                asked,
                0,
            )

    def test_a_common_cause_pauses_while_the_system_is_stopped(self):
        block = rk.series(rk.Unit("x", life=0, repair=1), rk.Unit("y", life=1, repair=1))
        model = rk.assemble(block, common_cause={("x",): rk.Weibull(shape=3, scale=10)}, stops_when_down=True)
        close(rk.steady_state(model).event_rate("x common cause"), 0.05302342139, rtol=1e-6)

    def test_a_large_one_is_changed_and_asked_without_its_states(self):
        model = rk.assemble(rk.series(*alike(50, mttf=9, mttr=1), rk.Unit("box", model=proof_tested(0.1, 1))))
        model = pickle.loads(pickle.dumps(model.replace(clocks={"u3 life": WEAR, "box test": fixed(2)})))
        assert isinstance(model, rk.Model) and not model.is_exponential and model.shape == ()
        result = rk.steady_state(model)
        both = result.probability(lambda state: state.failed("u3") and state.in_repair("u7"))
        close([both, result.event_rate("box test")], [0.1 / (1 + WEAR.mean), 0.5], rtol=1e-9)
        with pytest.raises(rk.ModelError, match="Did you mean 'u3 life'"):
            result.event_rate("u3 lif")
        with pytest.raises(rk.ModelError, match="Unknown unit 'nobody'"):
            result.probability(lambda state: state.failed("nobody"))
        with pytest.raises(rk.ModelError, match="more than max_states.*simulate"):
            result.probability(["all good"])


def unlike(count, **times):
    return [rk.Unit(f"u{k}", mttr=1 + k, **(times or {"mttf": 100 + k})) for k in range(count)]


def in_pairs(units, kind=rk.parallel):
    return rk.series(*(kind(*units[k : k + 2]) for k in range(0, len(units), 2)))


TOO_LARGE = {
    "eight unlike units, one crew": lambda: rk.steady_state(rk.assemble(rk.series(*unlike(8)), crews=1)),
    "a hundred that age": lambda: rk.steady_state(rk.assemble(in_pairs(unlike(100, life=WEAR)), crews=2)),
    "their first failure": lambda: rk.mtsf(rk.assemble(in_pairs(unlike(100, life=WEAR)), crews=2)),
    "eight pairs": lambda: rk.reliability(rk.assemble(in_pairs(unlike(16)), crews=2), 5),
    "pairs that stop": lambda: rk.transient(
        rk.assemble(in_pairs(unlike(16)), crews=1, stops_when_down=True), 5
    ),
    "standby pairs": lambda: rk.steady_state(rk.assemble(in_pairs(unlike(12), rk.standby), crews=1)),
    "seven that age": lambda: rk.steady_state(rk.assemble(rk.series(*unlike(7, life=WEAR)), crews=1)),
    "sixteen alike": lambda: rk.steady_state(
        rk.assemble(rk.k_of_n(9, rk.Unit("u", life=WEAR, mttr=1, count=16)), crews=1)
    ),
    "spares with fixed repairs": lambda: rk.steady_state(
        rk.standby(rk.Unit("x", life=1 / 20_000, repair=fixed(720), count=23), needed=20)
    ),
    "two long lines": lambda: rk.mtsf(rk.parallel(rk.series(*unlike(30)[:15]), rk.series(*unlike(30)[15:]))),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_what_is_too_large_is_refused_before_it_is_listed(name, monkeypatch):
    from reliabkit.model.blocks._plant import Plant

    calls, rule = itertools.count(), Plant.rule
    monkeypatch.setattr(Plant, "rule", lambda *arguments: (next(calls), rule(*arguments))[1])
    with pytest.raises(rk.ConvergenceError, match="Use simulate") as refusal:
        TOO_LARGE[name]()
    assert next(calls) < 4000 and "count" not in str(refusal.value)


BOX = rk.Unit("box", model=proof_tested(0.1, 1))
MISTAKES = {
    "needs just one of.*has mttf and life": lambda: rk.Unit("a", life=1, mttf=1),
    "has none": lambda: rk.Unit("a", mttr=1),
    "both repair and mttr": lambda: rk.Unit("a", mttf=1, mttr=1, repair=1),
    "takes no repair": lambda: rk.Unit("a", failure_probability=0.1, mttr=1),
    "mttf of 'a' is zero": lambda: rk.Unit("a", mttf=0),
    "Give a distribution as life=": lambda: rk.Unit("a", mttf=WEAR),
    "from 0 to 1": lambda: rk.Unit("a", failure_probability=1.5),
    r"model=assemble\(block\)": lambda: rk.Unit("a", model=rk.series(BOX)),
    "can't wait in standby": lambda: rk.standby(BOX, rk.Unit("a", mttf=1)),
    "`crews` can't apply": lambda: rk.assemble(BOX, crews=1),
    "`common_cause` can't apply": lambda: rk.assemble(BOX, common_cause={"box": 1}),
    "To use a model as a unit": lambda: rk.series(BOX.model),
    "don't broadcast": lambda: rk.assemble(
        rk.series(rk.Unit("a", mttf=[1, 2]), rk.Unit("b", mttf=[1, 2, 3]))
    ),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(rk.ModelError, match=message):
        MISTAKES[message]()
