"""Systems assembled from units, against closed forms and state tables written out in full."""

import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from systems import close, cold_standby, parallel

import reliabkit as rk
from reliabkit import display

WEAR, MEND = rk.Weibull(shape=2, scale=10), rk.Lognormal(mu=0, sigma=0.5)


def unit(name, life=Fraction(1, 10), repair=1, **options):  # noqa: B008
    return rk.Unit(name, life=life, repair=repair, **options)


def bridge(a, b, c, d, e):
    return rk.parallel(rk.series(a, b), rk.series(c, d), rk.series(a, e, d), rk.series(c, e, b))


class TestClosedForms:
    def test_independent_units_in_a_bridge(self):
        p = Fraction(10, 11)
        model = rk.assemble(bridge(*map(unit, "abcde")))
        assert len(model.states) == 32
        assert rk.steady_state(model).availability == 2 * p**2 + 2 * p**3 - 5 * p**4 + 2 * p**5

    def test_alike_units_are_counted(self):
        model = rk.assemble(rk.k_of_n(27, unit("fan", count=30)), crews=3)
        weights = [math.prod(Fraction(30 - k, 10 * min(k + 1, 3)) for k in range(n)) for n in range(31)]
        result = rk.steady_state(model)
        assert len(model.states) == 31 and result.availability == sum(weights[:4]) / sum(weights)
        assert result.event_rate("fan repair") == result.reward(lambda state: state.in_repair("fan"))
        assert len(rk.assemble(rk.parallel(unit("fan", 0.1, count=200)), crews=1).states) == 201

    def test_cold_warm_and_hot_standby_as_formulas(self):
        rate, idle, mend = sp.symbols("lambda alpha mu", positive=True)
        found = rk.mtsf(rk.assemble(rk.standby(unit("u", rate, mend, count=2, standby_rate=idle))))
        assert sp.simplify(found - (2 * rate + idle + mend) / (rate * (rate + idle))) == 0

    def test_without_repair(self):
        block = rk.k_of_n(2, rk.Unit("a", life=WEAR, count=3))
        p = WEAR.sf(7)
        close(rk.reliability(rk.assemble(block), 7), 3 * p**2 - 2 * p**3, rtol=0, atol=1e-6)

    def test_a_common_cause(self):
        pair = rk.parallel(rk.Unit("a", life=1), rk.Unit("b", life=1))
        model = rk.assemble(pair, common_cause={("a", "b"): Fraction(1, 2)})
        assert rk.mtsf(model) == 2 / Fraction(3, 2) - 1 / Fraction(5, 2)
        assert "a, b common cause" in model.clocks

    def test_a_system_that_stops(self):
        model = rk.assemble(rk.series(unit("a"), unit("b", repair=2, count=2)), stops_when_down=True)
        assert len(model.states) == 3 and rk.steady_state(model).availability == Fraction(10, 12)


class TestAgainstTables:
    @pytest.mark.parametrize("life", [0.1, WEAR])
    def test_cold_standby(self, life):
        model, table = (
            rk.assemble(rk.standby(unit("u", life, MEND, count=2)), crews=1),
            cold_standby(life, MEND),
        )
        assert len(model.states) == 3
        close(rk.steady_state(model).unavailability, rk.steady_state(table).unavailability, rtol=1e-12)
        close(rk.mtsf(model), rk.mtsf(table), rtol=1e-12)

    def test_one_general_repairer(self):
        model = rk.assemble(rk.parallel(unit("u", 0.1, MEND, count=6)), crews=1)
        close(rk.mtsf(model), rk.mtsf(parallel(6, 0.1, MEND)), rtol=1e-12)

    @pytest.mark.parametrize("crews", [1, 2, 3, None])
    @pytest.mark.parametrize("priority", [(), ["c"], ["b", "a"]])
    @pytest.mark.parametrize("stages", [1, 2])
    def test_merging_changes_nothing(self, crews, priority, stages):
        """Every unit is followed by name here, with the whole queue, and a clock of its own."""
        kinds = {"a1": "a", "a2": "a", "b": "b", "c": "c"}
        lives = {"a": rk.Gamma(shape=stages, scale=2) if stages > 1 else 0.5, "b": 0.3, "c": 0.2}
        repairs = {"a": rk.Gamma(shape=stages, scale=1) if stages > 1 else 1.0, "b": 0.7, "c": 0.4}

        def served(queue):
            return sorted(queue, key=lambda u: [*priority, kinds[u]].index(kinds[u]))[:crews]

        def rule(queue):
            yield from ((f"{u} life", (*queue, u)) for u in kinds if u not in queue)
            yield from ((f"{u} repair", tuple(x for x in queue if x != u)) for u in served(queue))

        table = rk.explore(
            rule,
            (),
            down=lambda queue: len(queue) > 2,
            clocks={
                f"{u} {w}": x[kinds[u]] for u in kinds for w, x in (("life", lives), ("repair", repairs))
            },
            paused={f"{u} repair": lambda queue, u=u: u in queue and u not in served(queue) for u in kinds},
        )
        units = [unit(name, lives[name], repairs[name], count=1 + (name == "a")) for name in "abc"]
        model = rk.assemble(rk.k_of_n(2, *units), crews=crews, priority=priority)
        ours, theirs = rk.steady_state(model), rk.steady_state(table)
        assert len(model.states) < len(table.states) or stages > 1
        close(ours.unavailability, theirs.unavailability, rtol=1e-11)
        close(ours.event_rate("a repair"), theirs.event_rate(["a1 repair", "a2 repair"]), rtol=1e-11)
        close(rk.mtsf(model), rk.mtsf(table), rtol=1e-11)

    def test_a_repaired_unit_joins_the_spares(self):
        model = rk.assemble(rk.standby(unit("main"), unit("spare", Fraction(1, 2))), crews=1)
        assert "all good; spare working" in model.states
        result = rk.steady_state(model)
        assert result.event_rate("main life") == result.event_rate("spare life")


def test_states_read_well_and_can_be_asked():
    model = rk.assemble(rk.series(unit("valve"), rk.k_of_n(2, unit("pump", count=3))), crews=1)
    state = next(state for state in model.states if state == "valve, 2 × pump failed")
    assert model.initial == "all good"
    assert (state.failed("pump"), state.failed(), state.in_repair("pump"), state.in_repair()) == (2, 3, 0, 1)
    with pytest.raises(rk.ModelError, match="Did you mean 'pump'"):
        state.failed("pumps")
    again = pickle.loads(pickle.dumps(model))
    assert again.states[-1].failed() == 4 and rk.mtsf(again) == rk.mtsf(model)
    assert "(1/10)*3" in rk.to_prism(model)


def test_replacing_a_rate_by_a_distribution_gives_each_unit_its_clock():
    model = rk.assemble(rk.parallel(unit("pump", 0.1, MEND, count=2)), crews=1)
    close(rk.mtsf(model.replace(clocks={"pump life": WEAR})), 43.48544, rtol=2e-7)
    started = model.replace(initial="1 × pump failed")
    swept = started.replace(clocks={"pump life": np.array([0.1, 0.2])})
    close(rk.mtsf(swept)[0], rk.mtsf(started), rtol=1e-10)
    twice = model.replace(speeds={"pump life": lambda state: 2})
    close(rk.mtsf(twice), rk.mtsf(model.replace(clocks={"pump life": 0.2})), rtol=1e-12)
    with pytest.raises(rk.ModelError, match="other states"):
        started.replace(clocks={"pump life": WEAR})


class TestCutSets:
    def test_a_bridge(self):
        cuts = bridge(*map(unit, "abcde")).minimal_cut_sets()
        assert ["".join(sorted(cut)) for cut in cuts] == ["ac", "bd", "ade", "bce"]

    def test_they_are_the_least_down_states(self):
        a, b, c, d, e = map(unit, "abcde")
        block = rk.k_of_n(2, rk.series(a, b), rk.parallel(b, c), rk.k_of_n(2, c, d, e), a)
        down = [frozenset(n for n in "abcde" if state.failed(n)) for state in rk.assemble(block).down]
        assert set(block.minimal_cut_sets()) == {cut for cut in down if not any(x < cut for x in down)}

    def test_alike_units(self):
        cuts = rk.standby(unit("u", count=4), needed=2).minimal_cut_sets()
        assert cuts == [{f"u {k}" for k in ks} for ks in itertools.combinations(range(1, 5), 3)]
        with pytest.raises(rk.ModelError, match="too many to list"):
            rk.k_of_n(100, unit("u", count=200)).minimal_cut_sets()


def test_a_block_shows_as_its_diagram_with_names_as_text():
    block = rk.series(unit("$x^2$"), rk.standby(unit("pump", count=9), needed=2))
    texts = [text.get_text() for text in display.block_diagram(block).axes[0].texts]
    assert texts == [r"\$x^2\$", "pump 1", "7 more", "pump 9", "2 of 9\nstandby"]
    assert block._repr_png_()[1:4] == b"PNG"


MISTAKES = {
    "Two different units are called 'a'": lambda: rk.series(unit("a"), rk.parallel(unit("a", 2), unit("b"))),
    "Two different units": lambda: rk.series(
        unit("a", WEAR), rk.series(unit("a", rk.Weibull(shape=2, scale=9)))
    ),
    "would fail as one": lambda: rk.parallel(*[rk.series(unit("a"), unit("b"))] * 2),
    "Pass it to assemble": lambda: rk.embedded_chain(unit("a")),
    "stands twice": lambda: rk.parallel(unit("a"), unit("a")),
    "needs 4 to work, and has only 3": lambda: rk.k_of_n(4, unit("a", count=3)),
    "k is 0": lambda: rk.k_of_n(0, unit("a")),
    r"write \* before it": lambda: rk.series([unit("a")]),
    "takes units, not series": lambda: rk.standby(rk.series(unit("a")), unit("b")),
    "Unknown unit 'pmp' in `priority`": lambda: rk.assemble(unit("pump"), priority=["pmp"]),
    "Unknown unit 'x' in `common_cause`": lambda: rk.assemble(unit("a"), common_cause={("a", "x"): 1}),
    "crews is 0": lambda: rk.assemble(unit("a"), crews=0),
    "life of 'a' is negative": lambda: unit("a", -1),
    "more than max_states=100,000": lambda: rk.assemble(rk.series(*map(unit, "abcdefghi")), crews=1).states,
    "more than max_states=5 ": lambda: rk.assemble(rk.standby(unit("a", count=9)), max_states=5).states,
    "two different standby": lambda: rk.assemble(rk.series(*(rk.standby(unit("a"), unit(x)) for x in "bc"))),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(rk.ModelError, match=message):
        MISTAKES[message]()
