"""Seeded cases with narrow features, which every refinement of a method could miss alike.

Each has a closed form, and gives its error as a share of the stated bound, or NaN if it was refused.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special, stats

import reliabkit as rk

from .timing import Row

#: The stated bounds: absolute over time, without a fixed clock and with one; and relative in the long run.
SMOOTH, FIXED, LONG_RUN = 1e-6, 1e-4, 1e-9
CASES = 100

Case = Callable[[np.random.Generator], float]


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    """A number that is equally likely in each decade of a range."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def fixed_life(rng: np.random.Generator) -> float:
    """A unit with a fixed life and a gamma repair, asked during one of its first outages."""
    life = _between(rng, 1, 1e4)
    mean_repair = life / _between(rng, 10, 1e6)
    shape = rng.choice([1, 2, 20])
    scale = mean_repair / shape
    outage = rng.integers(1, 5)
    time = outage * life + mean_repair * (outage - 1 + rng.choice([0.01, 0.5, 1, 2]))

    # It is down if n lives and n - 1 repairs are over, but not n repairs.
    exact = 0.0
    for n in range(1, int(time / life) + 1):
        left = time - n * life
        begun = stats.gamma.cdf(left, (n - 1) * shape, scale=scale) if n > 1 else 1.0
        exact += begun - stats.gamma.cdf(left, n * shape, scale=scale)

    clocks = {"life": rk.Deterministic(value=life), "repair": rk.Gamma(shape=shape, scale=scale)}
    rows = [("up", "life", "down"), ("down", "repair", "up")]
    unit = rk.Model(rows, initial="up", down={"down"}, clocks=clocks)
    return abs(rk.transient(unit, time).unavailability - exact) / FIXED


def rare_outage(rng: np.random.Generator) -> float:
    """One short outage in a narrow window, which comes only if the unit has not been retired by then."""
    opens = _between(rng, 1, 1e4)
    width = opens / _between(rng, 100, 1e7)
    repair_rate = _between(rng, 0.1, 10) / width
    chance = _between(rng, 1e-5, 0.9)
    retirement_rate = -np.log(chance) / opens
    since = width * rng.choice([1e-4, 0.3, 0.5, 1, 1.5])

    net_rate = repair_rate - retirement_rate
    arrivals = np.expm1(net_rate * min(since, width)) / (net_rate * width)
    exact = chance * np.exp(-repair_rate * since) * arrivals

    rows = [("up", "life", "down"), ("up", retirement_rate, "retired"), ("down", repair_rate, "retired")]
    clocks = {"life": rk.Uniform(low=opens, high=opens + width)}
    unit = rk.Model(rows, initial="up", down={"down"}, clocks=clocks)
    return abs(rk.transient(unit, opens + since).unavailability - exact) / SMOOTH


def close_race(rng: np.random.Generator) -> float:
    """Two narrow lognormal clocks. The difference of their logarithms is normal."""
    sigma = _between(rng, 1e-5, 0.1)
    rival_sigma = sigma * _between(rng, 0.1, 10)
    spread = np.hypot(sigma, rival_sigma)
    mu = rng.uniform(0, 9)
    rival_mu = mu + spread * rng.uniform(-4, 4)
    exact = special.ndtr((rival_mu - mu) / spread)

    clocks = {"own": rk.Lognormal(mu=mu, sigma=sigma), "rival": rk.Lognormal(mu=rival_mu, sigma=rival_sigma)}
    race = rk.Model([("start", "own", "won"), ("start", "rival", "lost")], initial="start", clocks=clocks)
    return abs(rk.steady_state(race).probability(["won"]) / exact - 1) / LONG_RUN


KINDS: dict[str, Case] = {
    "a short outage after a fixed life": fixed_life,
    "a rare outage in a narrow window": rare_outage,
    "a close race of narrow clocks": close_race,
}


def share_of_bound(case: Case, seed: int) -> float:
    """One case's error as a share of its bound, or NaN if it is refused."""
    try:
        return float(case(np.random.default_rng(seed)))
    except rk.ConvergenceError:
        return np.nan


def rows() -> Iterator[Row]:
    """The worst error of each kind of case."""
    for name, case in KINDS.items():
        shares = np.array([share_of_bound(case, seed) for seed in range(CASES)])
        detail = f"{np.isnan(shares).sum()} of {CASES} refused"
        yield Row(f"Worst error over its bound, {name}", float(np.nanmax(shares)), 1, detail, at_most=True)
