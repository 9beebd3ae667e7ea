"""Each rule of the simulator of units, against a closed form or a course of events worked out by hand."""

import math

import pytest

import reliabkit as rk
from benchmarks.random_blocks import by_units
from reliabkit import Unit, assemble, k_of_n, parallel, series, standby

LEVEL = 0.9999


def fixed(value):
    return rk.Deterministic(value=value)


def exactly(value):
    return pytest.approx(value, rel=1e-9, abs=1e-12)


def time_failed(run, name, horizon):
    return run.reward(lambda state: state.failed(name)).mean * horizon


def test_alike_units_with_one_crew_are_the_machine_repair_queue():
    run = by_units(assemble(k_of_n(2, Unit("a", life=0.5, repair=1, count=3)), crews=1), 300, 40, warmup=20)
    weights = [1, 1.5, 1.5, 0.75]
    assert run.availability.covers((weights[0] + weights[1]) / sum(weights), LEVEL)
    assert run.failure_frequency.covers(weights[1] / sum(weights), LEVEL)
    assert run.mean_up_time.covers((weights[0] + weights[1]) / weights[1], LEVEL)
    assert run.event_rate("a repair").covers(1 - weights[0] / sum(weights), LEVEL)


@pytest.mark.parametrize(("priority", "a_down", "b_down"), [((), 2.4, 3), (["a"], 1, 3.9)])
def test_a_crew_serves_in_turn_unless_priority_pre_empts(priority, a_down, b_down):
    a, b = Unit("a", life=fixed(2.5), repair=fixed(1)), Unit("b", life=fixed(1), repair=fixed(3))
    run = by_units(assemble(parallel(a, b), crews=1, priority=priority), 4.9, 2)
    assert time_failed(run, "a", 4.9) == exactly(a_down)
    assert time_failed(run, "b", 4.9) == exactly(b_down)


def test_the_latest_repair_loses_its_crew_and_resumes():
    first, second = Unit("first", life=fixed(10), repair=fixed(5)), Unit("b", life=fixed(11), repair=fixed(5))
    urgent = Unit("urgent", life=fixed(12), repair=fixed(2))
    run = by_units(assemble(parallel(first, second, urgent), crews=2, priority=["urgent"]), 20, 2)
    assert time_failed(run, "first", 20) == exactly(5)
    assert time_failed(run, "b", 20) == exactly(7)


def test_a_cold_spare_does_not_age():
    life = rk.Weibull.with_mean(10, shape=3)
    assert by_units(assemble(standby(Unit("a", life=life, count=3))), 1, 500).mtsf.covers(30, LEVEL)


def test_a_warm_spare_fails_as_it_waits():
    run = by_units(assemble(standby(Unit("a", life=1, standby_rate=0.5, count=2))), 1, 3000)
    assert run.mtsf.covers(1 / 1.5 + 1, LEVEL)
    assert run.event_rate("a standby").covers((1 - math.exp(-1.5)) / 3, LEVEL)


def test_a_spare_may_not_start_but_the_first_to_work_needs_no_start():
    model = assemble(standby(Unit("a", life=0.001, start_probability=0.5, count=2)))
    assert by_units(model, 1, 3000).mtsf.covers(1500, LEVEL)


def test_a_repaired_unit_that_does_not_start_is_repaired_again():
    run = by_units(assemble(standby(Unit("a", life=1, repair=1, start_probability=0.25))), 500, 20, warmup=20)
    assert run.mean_down_time.covers(4, LEVEL)
    assert run.event_rate("a repair").covers(0.8, LEVEL)


@pytest.mark.parametrize(("hand_back", "lifetime"), [(False, 6.5), (True, 8.5)])
def test_a_unit_that_hands_back_keeps_its_age(hand_back, lifetime):
    grid, diesel = Unit("grid", life=fixed(2), repair=fixed(1)), Unit("diesel", life=fixed(2.5))
    assert by_units(assemble(standby(grid, diesel, hand_back=hand_back)), 1, 2).mtsf.mean == exactly(lifetime)


def test_the_displaced_copy_is_called_before_a_new_one():
    grid, diesel = Unit("grid", life=fixed(2), repair=fixed(1)), Unit("diesel", life=fixed(1.5), count=2)
    run = by_units(assemble(standby(grid, diesel, hand_back=True)), 7, 2)
    assert time_failed(run, "diesel", 7) == exactly(7 - 5.5)


def test_a_common_cause_fails_spares_too_and_starts_afresh_with_the_first_repair():
    pair = standby(Unit("a", life=0, repair=fixed(1), count=2))
    run = by_units(assemble(pair, crews=1, common_cause={"a": fixed(4)}), 49.5, 2)
    assert run.event_rate("a common cause").mean == exactly(10 / 49.5)
    assert run.event_rate("a repair").mean == exactly(18 / 49.5)


def test_a_common_cause_pauses_while_the_system_is_down():
    block = series(Unit("x", life=0, repair=1), Unit("y", life=1, repair=1))
    model = assemble(block, common_cause={("x",): rk.Weibull(shape=3, scale=10)}, stops_when_down=True)
    assert by_units(model, 1000, 20, warmup=100).event_rate("x common cause").covers(0.05302342139, LEVEL)


def test_nothing_ages_while_the_system_is_down():
    units = [Unit(f"u{k}", life=rk.Weibull.with_mean(5 + k, shape=2), repair=1) for k in range(5)]
    run = by_units(assemble(series(*units), stops_when_down=True), 400, 30, warmup=50)
    assert run.availability.covers(1 / (1 + sum(1 / (5 + k) for k in range(5))), LEVEL)


def test_two_out_of_three_that_may_have_failed_from_the_start():
    run = by_units(assemble(k_of_n(2, Unit("a", failure_probability=0.2, count=3))), 1, 2000)
    assert run.unavailability.covers(0.104, LEVEL)
    assert run.reliability(0).covers(0.896, LEVEL)
    assert run.mtsf.mean == math.inf


def test_a_unit_that_stands_in_two_blocks_fails_once():
    a, b, shared = (Unit(name, life=1, repair=1) for name in ("a", "b", "shared"))
    run = by_units(assemble(parallel(series(a, shared), series(b, shared))), 200, 30, warmup=10)
    assert run.availability.covers(0.5 * 0.75, LEVEL)


def test_a_model_keeps_its_pauses_and_speeds():
    rows = [("slow", "shift", "off"), ("off", "rest", "fast")]
    rows += [("slow", "wear", "failed"), ("fast", "wear", "failed")]
    clocks = {"shift": fixed(1), "rest": fixed(5), "wear": fixed(4)}
    box = rk.Model(
        rows,
        initial="slow",
        down={"failed"},
        clocks=clocks,
        paused={"wear": {"off"}},
        speeds={"wear": {"fast": 2}},
    )
    assert by_units(assemble(Unit("box", model=box)), 1, 2).mtsf.mean == exactly(1 + 5 + 3 / 2)


def test_a_model_keeps_its_branches_restarts_and_initial_chances():
    rows = [
        ("a", "step", {"b": 0.5, "failed": 0.5}, ["wear"]),
        ("a", "wear", "failed"),
        ("b", "wear", "failed"),
    ]
    clocks = {"step": fixed(1), "wear": fixed(4)}
    box = rk.Model(rows, initial={"a": 0.8, "failed": 0.2}, down={"failed"}, clocks=clocks)
    run = by_units(assemble(Unit("box", model=box)), 1, 2000)
    assert run.reliability([0.5, 4.5, 5.5]).covers([0.8, 0.4, 0], LEVEL)


# Ties


def two_fixed_lives(**options):
    a, b = Unit("a", life=fixed(3), repair=fixed(1)), Unit("b", life=fixed(3), repair=fixed(2))
    return assemble(series(a, b), **options)


@pytest.mark.parametrize("options", [{"crews": 1}, {"stops_when_down": True}])
def test_a_tie_that_matters_is_refused_with_advice(options):
    with pytest.raises(rk.ModelError, match=r"same instant.*precedence=\['a life', 'b life'\]"):
        by_units(two_fixed_lives(**options), 6, 2)


@pytest.mark.parametrize(("order", "a_down"), [(["a life", "b life"], 1), (["b life"], 3)])
def test_precedence_settles_a_tie(order, a_down):
    run = by_units(two_fixed_lives(crews=1).replace(precedence=order), 6.5, 2)
    assert time_failed(run, "a", 6.5) == exactly(a_down)


def test_units_that_do_not_interact_may_tie():
    assert by_units(two_fixed_lives(), 6, 2).unavailability.mean == exactly(2 / 6)


def test_alike_copies_may_tie_for_a_crew():
    model = assemble(Unit("a", life=fixed(10), repair=fixed(1), count=3), crews=1)
    assert time_failed(by_units(model, 15, 2), "a", 15) == exactly(1 + 2 + 3)


@pytest.mark.parametrize("gate", [series, parallel])
def test_a_repair_and_a_failure_that_may_hide_an_outage_are_refused_despite_rounding(gate):
    a, b = Unit("a", life=fixed(0.1), repair=fixed(0.2)), Unit("b", life=fixed(0.3))
    with pytest.raises(rk.ModelError, match="same instant"):
        by_units(assemble(gate(a, b)), 0.35, 2)


def test_a_repair_and_a_failure_may_tie_if_the_system_stays_up():
    a, b = Unit("a", life=fixed(1), repair=fixed(2)), Unit("b", life=fixed(3))
    assert by_units(assemble(parallel(a, b, Unit("c", life=0))), 3.5, 2).availability.mean == 1


def test_a_tie_within_a_model_follows_its_precedence_or_the_systems():
    rows = [("new", "wear", "failed"), ("new", "swap", "safe")]
    box = rk.Model(rows, initial="new", down={"failed"}, clocks={"wear": fixed(1), "swap": fixed(1)})
    model = assemble(Unit("box", model=box, count=2))
    with pytest.raises(rk.ModelError, match=r"precedence=\['box wear', 'box swap'\]"):
        by_units(model, 2, 2)
    assert by_units(model.replace(precedence=["box wear"]), 2, 2).availability.mean == exactly(0.5)
    swapped_first = assemble(Unit("box", model=box.replace(precedence=["swap"]), count=2))
    assert by_units(swapped_first, 2, 2).availability.mean == 1


def test_a_count_that_hangs_on_a_tie_within_a_model_is_refused():
    rows = [("new", "wear", "failed"), ("new", "age", "failed")]
    box = rk.Model(rows, initial="new", down={"failed"}, clocks={"wear": fixed(1), "age": fixed(1)})
    run = by_units(assemble(Unit("box", model=box)), 2, 2)
    assert run.availability.mean == exactly(0.5)
    with pytest.raises(rk.ModelError, match="does change this count"):
        run.event_rate("box wear")
