"""Small systems that several test modules share."""

import numpy as np

import reliabkit as rk
from reliabkit.model._inside import listed, system_of


def whole(assembly):
    """An assembled system as one list of states, so that it isn't solved by its parts."""
    return listed(system_of(assembly))


def cold_standby(life, repair):
    return rk.Model(
        [(2, "life", 1), (1, "repair", 2), (1, "life", 0), (0, "repair", 1)],
        initial=2,
        down={0},
        clocks={"life": life, "repair": repair},
    )


def parallel(units, failure_rate, repair):
    """`units` in parallel with one repairer. A state is the number that have failed."""
    rows = [(n, (units - n) * failure_rate, n + 1) for n in range(units)]
    rows += [(n, "repair", n - 1) for n in range(1, units + 1)]
    return rk.Model(rows, initial=0, down={units}, clocks={"repair": repair})


def birth_death(states, birth, death):
    rows = [row for n in range(states - 1) for row in ((n, birth, n + 1), (n + 1, death, n))]
    return rk.Model(rows, initial=0, down={states - 1})


def random_rows(seed, states=8, decades=3):
    """An irreducible chain: a ring, and as many random edges again, twice over."""
    rng = np.random.default_rng(seed)
    pairs = [(n, (n + 1) % states) for n in range(states)] + rng.integers(
        states, size=(2 * states, 2)
    ).tolist()
    return [(i, float(10 ** rng.uniform(-decades, decades)), j) for i, j in pairs]


def memoryless(rate):
    """An exponential time that the general solver has to treat as any other."""
    return rk.Weibull(shape=1, scale=1 / rate)


def close(actual, expected, rtol, atol=0.0):
    np.testing.assert_allclose(
        np.asarray(actual, dtype=float),
        np.asarray(expected, dtype=float),
        rtol=rtol,
        atol=atol,
        equal_nan=False,
    )
