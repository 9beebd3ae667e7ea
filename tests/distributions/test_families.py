"""The named families."""

import numpy as np
import pytest
import sympy

import reliabkit as rk


def test_an_arbitrary_time_says_that_it_has_no_numbers():
    time = rk.Arbitrary(transform=sympy.Function("g"), mean=2)
    for function in time.pdf, time.cdf, time.sf:
        with pytest.raises(rk.ModelError, match="formulas only"):
            function(1.0)
    with pytest.raises(rk.ModelError, match="formulas only"):
        time.sample(np.random.default_rng(1), 3)
