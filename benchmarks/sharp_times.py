"""The solver for clocks of different ages on fixed, uniform and narrow times, from 1 to 10,000 repairs long.

No reference here shares its fits. A part that regenerates is solved alone, by collocation or inversion, and
independent parts multiply. Units that interact are simulated. The solver is kept from finding those parts
itself, since it would then be its own reference.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import cache
from unittest import mock

import numpy as np

import reliabkit as rk
from reliabkit.model._inside import listed, system_of
from reliabkit.solvers import product
from reliabkit.solvers.solution import Inapplicable

from .timing import Row

LONG_RUN_BOUND, OVER_TIME_BOUND = 1e-4, 1e-3
#: The level of the simulator's intervals, and about how many events it takes for each model.
LEVEL, EVENTS = 0.99999, 4e6


def without_products() -> AbstractContextManager[object]:
    """Within this, a model is never split into its independent factors."""
    refuse = mock.Mock(side_effect=Inapplicable)
    return mock.patch.multiple(product, long_run=refuse, over_time=refuse)


@dataclass
class Question:
    """A measure of a model, and its reference: the true value, and the error that is allowed."""

    name: str
    solve: Callable[[], float]
    reference: Callable[[], tuple[float, float]]

    def error(self) -> float | None:
        """The error over what is allowed, or None if the solver refuses."""
        try:
            with without_products():
                found = self.solve()
        except rk.ConvergenceError as refusal:
            if "simulate" not in str(refusal) and "could not confirm" not in str(refusal):
                raise
            return None
        expected, allowed = self.reference()
        return abs(found - expected) / allowed


def sharp_time(rng: np.random.Generator, mean: float) -> rk.Distribution:
    """A fixed time, or one whose width is from 1e-5 to a half of its mean."""
    width = 10 ** rng.uniform(-5, -0.3)
    kind = rng.choice(["fixed", "fixed", "uniform", "narrow"])
    if kind == "fixed":
        return rk.Deterministic(value=mean)
    if kind == "uniform":
        return rk.Uniform(low=mean * (1 - width), high=mean * (1 + width))
    return rk.Lognormal.with_mean(mean, sigma=width / 2)


def repair_time(rng: np.random.Generator) -> float | rk.Distribution:
    """A time whose mean is 1."""
    times = [
        1.0,
        1.0,
        rk.Uniform(low=0.5, high=1.5),
        rk.Deterministic(value=1),
        rk.Gamma(shape=2.5, scale=0.4),
    ]
    return times[rng.integers(len(times))]


def awkward_times(rng: np.random.Generator, length: float) -> list[float]:
    """In the repair after some cycles of this length, beside it, and anywhere."""
    cycles = int(rng.choice([1, 1, 2, 5]))
    end = cycles * (length + 1) - 1
    return [end + rng.uniform(0, 1.5), abs(end + rng.normal() * 0.03 * length), rng.uniform(0, 4) * length]


def relative(value: float) -> tuple[float, float]:
    return value, LONG_RUN_BOUND * value


def replaced_at_age(life: rk.Distribution, age: rk.Distribution, repair: float | rk.Distribution) -> rk.Model:
    rows = [("good", "life", "failed"), ("good", "due", "replacing")]
    rows += [("failed", 0.5, "good"), ("replacing", "swap", "good")]
    clocks = {"life": life, "due": age, "swap": repair}
    return rk.Model(rows, initial="good", down={"failed", "replacing"}, clocks=clocks)


def side_by_side(one: rk.Model, other: rk.Model, down: Callable[[list[bool]], bool]) -> rk.Model:
    """Two independent models as one, which is down if `any` or `all` of them are."""
    parts = one, other

    def rule(state: tuple) -> Iterator[tuple]:
        for place, part in enumerate(parts):
            for source, event, target, _ in part.transitions:
                if source == state[place]:
                    clock = f"{event} {place}" if isinstance(event, str) else event
                    branches = target if isinstance(target, dict) else {target: 1}
                    before, after = state[:place], state[place + 1 :]
                    yield clock, {(*before, own, *after): chance for own, chance in branches.items()}

    clocks = {
        f"{name} {place}": time for place, part in enumerate(parts) for name, time in part.clocks.items()
    }
    return rk.explore(
        rule,
        (one.initial, other.initial),
        down=lambda state: down([own in part.down for own, part in zip(state, parts, strict=True)]),
        clocks=clocks,
    )


def availability_in_series(parts: tuple[rk.Model, rk.Model], t: float) -> Question:
    return Question(
        f"A({t:g})",
        lambda: rk.transient(side_by_side(*parts, any), t).availability,
        lambda: (np.prod([rk.transient(part, t).availability for part in parts]), OVER_TIME_BOUND),
    )


def independent_parts(seed: int) -> list[Question]:
    """A part with one or two sharp clocks, beside a unit that wears out or has a sharp life of its own."""
    rng = np.random.default_rng(seed)
    length = 10 ** rng.uniform(0, 4)
    wear = rk.Weibull(shape=rng.uniform(1.2, 3), scale=length * rng.uniform(1, 4))
    kind = rng.choice(["one", "one", "one", "replaced", "race"])
    if kind == "one":
        first = rk.assemble(rk.Unit("a", life=sharp_time(rng, length), repair=repair_time(rng)))
    else:
        rival = wear if kind == "replaced" else sharp_time(rng, length * (1 + 10 ** rng.uniform(-5, -0.5)))
        first = replaced_at_age(rival, sharp_time(rng, length), repair_time(rng))
    life = wear
    if kind == "one" and rng.random() < 0.5:
        life = sharp_time(rng, length * rng.choice([0.9999, 0.5, 0.731]))
    second = rk.assemble(rk.Unit("b", life=life, repair=1 / rng.uniform(1, 3)))
    parts, model = (first, second), side_by_side(first, second, any)

    def long_run() -> tuple[float, float]:
        one, other = (rk.steady_state(part).unavailability for part in parts)
        return relative(one + other - one * other)

    questions = [Question("unavailability", lambda: rk.steady_state(model).unavailability, long_run)]
    return questions + [availability_in_series(parts, t) for t in awkward_times(rng, length)]


def near_kinks(seed: int) -> list[Question]:
    """The ends of a fixed or uniform time that no short stay follows, beside a timetable or a worn unit.

    The kink is so slight that the roughest fits miss it by about the bound. That is where they could deceive.
    """
    rng = np.random.default_rng(seed)
    width = rng.uniform(0.05, 0.95)
    uniform = rk.Uniform(low=1 - width, high=1 + width)
    rate = rng.uniform(0.02, 0.2)
    kind = rng.choice(["fixed repair", "uniform repair", "uniform life"])
    if kind == "uniform life":
        rows = [("good", "life", {"failed": rate * width, "retired": 1 - rate * width})]
        first = rk.Model(rows, initial="good", down={"failed"}, clocks={"life": uniform})
    else:
        repair = rk.Deterministic(value=1) if kind == "fixed repair" else uniform
        first = rk.assemble(rk.Unit("a", life=rate, repair=repair))
    if rng.random() < 0.5:
        second = rk.Unit("b", life=rk.Weibull(shape=2, scale=30), repair=1)
    else:
        second = rk.Unit("b", life=rk.Deterministic(value=0.7), repair=rk.Deterministic(value=0.001))
    kink = 1 if kind == "fixed repair" else 1 + width * rng.choice([-1, 1])
    times = kink, kink + rng.uniform(-0.03, 0.03), abs(kink + rng.uniform(-0.25, 0.25))
    return [availability_in_series((first, rk.assemble(second)), t) for t in times]


def interacting_units(seed: int) -> list[Question]:
    """Two or three units of which one may be down, with lives that are sharp, and often nearly in step."""
    rng = np.random.default_rng(seed)
    length = 10 ** rng.uniform(0, 4)
    lives = [sharp_time(rng, length)]
    for _ in range(rng.choice([1, 1, 1, 2])):
        mean = length * rng.choice([1, 0.5, 2 / 3, rng.uniform(0.3, 1)]) + rng.uniform(0, 2)
        lives.append(sharp_time(rng, mean) if rng.random() < 0.7 else rk.Weibull.with_mean(mean, shape=2))
    repair = repair_time(rng)
    units = [rk.Unit(name, life=life, repair=repair) for name, life in zip("abc", lives, strict=False)]
    assembly = rk.assemble(rk.k_of_n(len(units) - 1, *units), crews=int(rng.choice([1, 2])))
    model = listed(system_of(assembly))  # Or independent units would be solved apart.

    @cache
    def simulated(horizon: float, replications: int) -> rk.Simulation:
        return rk.simulate(
            model, horizon=horizon, warmup=horizon / 2, replications=replications, seed=seed, max_events=10**7
        )

    def within(estimate: rk.Estimate, bound: float) -> tuple[float, float]:
        low, high = estimate.interval(LEVEL)
        return (low + high) / 2, (high - low) / 2 + bound

    def lifetime() -> tuple[float, float]:
        estimate = simulated(1, int(np.clip(EVENTS / length, 1000, 100_000))).mtsf
        return within(estimate, LONG_RUN_BOUND * estimate.mean)

    def long_run() -> tuple[float, float]:
        estimate = simulated(length * EVENTS / 1000, 500).unavailability
        return within(estimate, LONG_RUN_BOUND * estimate.mean)

    def at(t: float) -> Question:
        return Question(
            f"R({t:g})",
            lambda: rk.reliability(model, t),
            lambda: within(simulated(1, 200_000).reliability(t), OVER_TIME_BOUND),
        )

    questions = [Question("MTSF", lambda: rk.mtsf(model), lifetime)]
    # Two sharp lives may take millions of cycles to forget that they began together.
    if all(isinstance(life, rk.Weibull) for life in lives[1:]):
        questions.append(Question("unavailability", lambda: rk.steady_state(model).unavailability, long_run))
    return questions + [at(t) for t in awkward_times(rng, length)[1:]]


def rows(models: int = 30) -> Iterator[Row]:
    for make in independent_parts, interacting_units, near_kinks:
        errors, refusals, unchecked = [], [], 0
        for question in (question for seed in range(models) for question in make(seed)):
            start = time.perf_counter()
            unchecked += 1
            with suppress(rk.ConvergenceError):  # The reference may be out of reach too.
                error = question.error()
                unchecked -= 1
                if error is None:
                    refusals.append(time.perf_counter() - start)
                else:
                    errors.append(error)
        detail = (
            f"{len(errors)} answers checked, and {unchecked} with no reference; {len(refusals)} refusals, "
            f"in {np.median(refusals):.1f} s as a rule and {max(refusals):.0f} s at most"
        )
        kind = make.__name__.replace("_", " ")
        yield Row(f"Worst error over its bound, sharp times, {kind}", max(errors), 1, detail, at_most=True)
