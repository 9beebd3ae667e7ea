"""General clocks that keep one speed from each start to its end, against a clock for each speed."""

import numpy as np
import pytest
from systems import close

import reliabkit as rk

PAIRS = [
    (rk.Weibull(shape=0.7, scale=4), rk.Weibull(shape=0.7, scale=1)),
    (rk.Uniform(low=2, high=6), rk.Uniform(low=0.5, high=1.5)),
    (rk.Deterministic(value=4), rk.Deterministic(value=1)),
]


def pair(second, **options):
    """A standby pair. When it fails, the repair starts again on the clock `second`."""
    rows = [(0, 0.1, 1), (1, "repair", 0), (1, 0.1, 2, "repair"), (2, second, 1)]
    return rk.Model(rows, initial=0, down={2}, **options)


@pytest.mark.parametrize(("usual", "quick"), PAIRS)
def test_a_steady_speed_is_solved_by_regeneration(usual, quick):
    found = rk.steady_state(pair("repair", clocks={"repair": usual}, speeds={"repair": {2: 4}}))
    expected = rk.steady_state(pair("quick", clocks={"repair": usual, "quick": quick}))
    assert found.method == "regeneration"
    close(found.unavailability, expected.unavailability, rtol=1e-10)
    close(found.event_rate("repair"), expected.event_rate(["repair", "quick"]), rtol=1e-10)


def test_a_sweep_of_speeds():
    usual, _ = PAIRS[0]
    speeds = np.array([0.5, 1, 4])
    found = rk.steady_state(pair("repair", clocks={"repair": usual}, speeds={"repair": {2: speeds}}))
    quick = rk.Weibull(shape=0.7, scale=4 / speeds)
    expected = rk.steady_state(pair("quick", clocks={"repair": usual, "quick": quick}))
    close(found.unavailability, expected.unavailability, rtol=1e-10)


def test_a_clock_that_resumes_at_another_speed_keeps_its_age():
    rows = [(0, 0.1, 1), (1, "repair", 0), (1, 0.5, 2), (2, 1, 3), (3, "repair", 0)]
    clocks = {"repair": rk.Gamma(shape=2, scale=1)}
    model = rk.Model(
        rows, initial=0, down={2}, clocks=clocks, paused={"repair": {2}}, speeds={"repair": {3: 2}}
    )
    assert rk.steady_state(model).method == "exact stages"
    with pytest.raises(rk.ModelError, match=r"in state 2.*'repair' is paused"):
        rk.embedded_chain(model)


def test_the_embedded_chain_takes_a_steady_speed():
    usual, quick = PAIRS[0]
    found = rk.embedded_chain(pair("repair", clocks={"repair": usual}, speeds={"repair": {2: 4}}))
    expected = rk.embedded_chain(pair("quick", clocks={"repair": usual, "quick": quick}))
    close(found.table().to_numpy(float), expected.table().to_numpy(float), rtol=1e-10)
