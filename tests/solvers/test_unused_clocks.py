"""A general clock that never runs before the first failure."""

import pytest

import reliabkit as rk


def test_reliability_by_exact_stages_beside_a_clock_that_never_runs():
    rows = [("both", 1, "one"), ("one", "repair", "both"), ("one", 1, "none"), ("none", "rebuild", "both")]

    def reliability(rebuild):
        clocks = {"repair": rk.Gamma(shape=3, scale=0.2), "rebuild": rebuild}
        return rk.reliability(rk.Model(rows, initial="both", down={"none"}, clocks=clocks), 3)

    assert reliability(rk.Deterministic(value=2)) == pytest.approx(reliability(1), rel=1e-6, abs=0)
