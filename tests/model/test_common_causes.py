"""When the clock of a common cause starts afresh."""

import pytest

import reliabkit as rk


def test_a_cause_starts_afresh_after_all_had_failed_though_the_system_stopped():
    unit = rk.Unit("a", life=1, repair=1)
    cause = {"a": rk.Gamma(shape=2, scale=1)}
    model = rk.assemble(unit, common_cause=cause, stops_when_down=True)
    # A new cause wins if both of its stages end before the life does. The mean up time is 1/2 + 1/4.
    expected = (1 / 4) / (3 / 4 + 1)
    assert rk.steady_state(model).event_rate("a common cause") == pytest.approx(expected, rel=1e-9, abs=0)
