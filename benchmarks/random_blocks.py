"""Seeded random systems of blocks: the simulator of units against the solvers of the assembly.

The simulator shares no rule with `assemble`, so each checks the other. Every answer is taken twice: as a user
gets it, from the parts where there are any, and from the full list of states.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

import reliabkit as rk
from reliabkit._runs import Request, UnitRuns
from reliabkit.model._inside import StateView, listed, system_of

from .timing import Row

#: The level of the simulator's intervals. Some 10,000 are compared in a long run.
LEVEL = 0.999999
#: Lives are about 3 long and repairs about 1, so that queues and outages are common.
WARMUP, HORIZON, TIME = 40.0, 120.0, 3.0
#: The replications for the long run, and for the measures from time 0.
LONG_RUNS, SHORT_RUNS = 40, 500
#: An interval is too narrow if few replications saw a rare event. So a system that disagrees is run again
#: with this many times as many, which only makes a true error plainer.
SECOND_EFFORT = 20
#: With a higher R(t) than this, the runs to the first failure would take too long.
TOO_RELIABLE = 0.95
#: A system with more states is drawn again. With several ageing clocks the solvers are slow on fewer.
MAX_STATES, MAX_AGEING_STATES = 300, 30


def by_units(
    model: rk.Model, horizon: float, replications: int, warmup: float = 0, seed: int = 1
) -> rk.Simulation:
    """Simulate an assembled model by its units, however few its states."""
    system = system_of(model)
    assert system is not None
    request = Request(horizon, warmup, replications, seed, executor=None, progress=False, max_events=200_000)
    runs = UnitRuns(model, system, request)
    return rk.Simulation(model, runs.sums, runs, runs.lifetimes)


class Generator:
    """Draws one system. At most `ageing` of its times are not exponential."""

    def __init__(self, rng: np.random.Generator, ageing: int) -> None:
        self.rng, self.ageing = rng, ageing

    def happens(self, chance: float) -> bool:
        return bool(self.rng.random() < chance)

    def time(self, mean: float, may_be_fixed: bool = False) -> float | rk.Distribution:
        mean *= self.rng.uniform(0.6, 1.6)
        if not self.ageing or self.happens(0.6):
            return 1 / mean
        self.ageing -= 1
        if may_be_fixed and self.happens(0.3):
            return rk.Deterministic(value=mean)
        stages = int(self.rng.integers(2, 4))
        return rk.Gamma(shape=stages, scale=mean / stages)

    def unit(self, name: str, is_spare: bool, is_mended: bool) -> rk.Unit:
        options: dict[str, float] = {}
        if is_spare and self.happens(0.4):
            options["standby_rate"] = self.rng.uniform(0.05, 0.4)
        if is_spare and self.happens(0.4):
            options["start_probability"] = self.rng.uniform(0.5, 0.9)
        count = int(self.rng.choice([1, 1, 1, 2, 2, 3]))
        if self.happens(0.08):
            return rk.Unit(name, failure_probability=self.rng.uniform(0.1, 0.5), count=count, **options)
        repair = self.time(1, may_be_fixed=True) if is_mended else None
        return rk.Unit(name, life=self.time(3), repair=repair, count=count, **options)

    def box(self) -> rk.Model:
        """A model with a branch, a restart, a pause, a speed and a random start."""
        rows = [
            ("new", "wear", {"worn": 0.7, "failed": 0.3}),
            ("new", 0.4, "hot"),
            ("hot", "wear", "failed"),
            ("hot", 1.0, "new", ["wear"] if self.happens(0.5) else []),
            ("hot", 0.5, "off"),
            ("off", 2.0, "new"),
            ("worn", 0.6, "failed"),
            ("failed", "repair", "new"),
        ]
        return rk.Model(
            rows,
            initial={"new": 0.7, "hot": 0.2, "failed": 0.1},
            down={"failed", "off"},
            clocks={"wear": self.time(3), "repair": self.time(1)},
            paused={"wear": {"off"}},
            speeds={"wear": {"hot": 2.5}},
        )

    def leaves(self, names: list[str], has_models: bool) -> list[rk.Block]:
        """The units, of which the first few may be in standby blocks."""
        leaves: list[rk.Block] = []
        while names:
            if self.happens(0.45):
                size = int(self.rng.integers(1, 4))
                units = [self.unit(name, True, self.happens(0.93)) for name in names[:size]]
                needed = int(self.rng.integers(1, max(2, sum(unit.count for unit in units))))
                leaves.append(rk.standby(*units, needed=needed, hand_back=self.happens(0.5)))
                names = names[size:]
                continue
            if has_models and self.happens(0.6):
                model = self.box() if self.happens(0.5) else self.system(["x", "y"], may_have_models=False)
                leaves.append(rk.Unit(names[0], model=model, count=int(self.rng.integers(1, 3))))
            else:
                leaves.append(self.unit(names[0], False, self.happens(0.93)))
            names = names[1:]
        return leaves

    def gate(self, parts: list[rk.Block]) -> rk.Block:
        size = rk.parallel(*parts).size
        return rk.k_of_n(int(self.rng.integers(1, size + 1)), *parts)

    def some(self, names: list[str]) -> list[str]:
        """One or more of the names, in any order."""
        return self.rng.permutation(names)[: self.rng.integers(1, len(names) + 1)].tolist()

    def system(self, names: list[str], may_have_models: bool = True) -> rk.Model:
        has_models = may_have_models and self.happens(0.25)
        leaves = self.leaves(names, has_models)
        if len(leaves) > 2:  # The second may stand in both branches.
            second_start = 1 if self.happens(0.5) else 2
            leaves = [self.gate(leaves[:2]), self.gate(leaves[second_start:])]
        block = self.gate(leaves)
        if has_models:
            return rk.assemble(block, max_states=MAX_STATES)
        causes = {tuple(self.some(names)): self.time(6) for _ in range(self.rng.choice([0, 0, 1, 1, 2]))}
        return rk.assemble(
            block,
            crews=int(self.rng.integers(1, 3)) if self.happens(0.7) else None,
            priority=self.some(names) if self.happens(0.4) else (),
            common_cause=causes,
            stops_when_down=self.happens(0.3),
            max_states=MAX_STATES,
        )


def random_system(seed: int) -> rk.Model:
    """A system that is small enough to list and to solve."""
    rng = np.random.default_rng(seed)
    ageing = int(rng.choice([0, 0, 1, 2]))
    while True:
        model = Generator(rng, ageing).system(list("abcd"[: rng.integers(2, 5)]))
        try:
            states = len(model.states)
        except rk.ModelError:
            continue
        ageing_clocks = sum(isinstance(time, rk.Distribution) for time in model.clocks.values())
        if ageing_clocks <= 1 or (ageing_clocks == 2 and states <= MAX_AGEING_STATES):
            return model


@dataclass
class Verdict:
    """How the answers for one system compared."""

    agreed: int = 0
    refused: int = 0
    disagreements: list[str] = field(default_factory=list)


def compare(seed: int) -> Verdict:
    """Hold each exact measure of a random system against the simulator's interval."""
    verdict = _compare(seed, effort=1)
    return _compare(seed, SECOND_EFFORT) if verdict.disagreements else verdict


def _compare(seed: int, effort: int) -> Verdict:
    model = random_system(seed)
    system = system_of(model)
    assert system is not None
    long_runs = by_units(model, HORIZON, effort * LONG_RUNS, WARMUP, seed)
    short_runs = by_units(model, TIME, effort * SHORT_RUNS, seed=seed)
    steady = cache(rk.steady_state)
    early = cache(lambda solved: rk.transient(solved, TIME))
    clocks = [*system.families, *system.causes]
    clocks += [f"{name} {clock}" for name, unit in system.units.items() for clock in _clocks_within(unit)]

    def a_failed(state: StateView) -> bool:
        return state.failed("a") > 0

    def b_in_repair(state: StateView) -> int:
        return state.in_repair("b")

    def rate_of(clock: str, solved: rk.Model) -> float:
        return steady(solved).event_rate(clock)

    def early_rate_of(clock: str, solved: rk.Model) -> float:
        return early(solved).event_count(clock) / TIME

    questions: dict[str, tuple[rk.Estimate, Callable[[rk.Model], float]]] = {
        "R(t)": (short_runs.reliability(TIME), lambda m: rk.reliability(m, TIME)),
        "uptime": (short_runs.availability, lambda m: early(m).uptime / TIME),
        "a failed at t": (
            short_runs.probability_at_horizon(a_failed),
            lambda m: early(m).probability(a_failed),
        ),
    }
    if questions["R(t)"][0].mean < TOO_RELIABLE:
        questions["MTSF"] = short_runs.mtsf, rk.mtsf
    # What is never repaired takes long to settle, so its events are counted from time 0.
    if all(_is_mended(unit) for unit in system.units.values()):
        questions |= {
            "availability": (long_runs.availability, lambda m: steady(m).availability),
            "frequency": (long_runs.failure_frequency, lambda m: steady(m).failure_frequency),
            "b in repair": (long_runs.reward(b_in_repair), lambda m: steady(m).reward(b_in_repair)),
        }
        for clock in clocks:
            questions[clock] = long_runs.event_rate(clock), partial(rate_of, clock)
    else:
        for clock in clocks:
            questions[clock] = short_runs.event_rate(clock), partial(early_rate_of, clock)

    verdict = Verdict()
    for route, solved in ("assembly", model), ("listed", listed(system)):
        for name, (estimate, solve) in questions.items():
            try:
                exact = solve(solved)
            except rk.ConvergenceError:
                verdict.refused += 1
                continue
            if estimate.covers(exact, LEVEL) or np.isclose(exact, estimate.mean, rtol=0, atol=1e-9):
                verdict.agreed += 1
            else:
                verdict.disagreements.append(
                    f"seed {seed}, {name}: {route} {exact:.6g}, simulated {estimate}"
                )
    return verdict


def _clocks_within(unit: rk.Unit) -> list[str]:
    if unit.model is None:
        return []
    inner = system_of(unit.model)
    return list(unit.model.clocks) if inner is None else [*inner.families, *inner.causes]


def _is_mended(unit: rk.Unit) -> bool:
    if unit.model is None:
        return unit.repair is not None
    inner = system_of(unit.model)
    return inner is None or all(map(_is_mended, inner.units.values()))


def rows(systems: int = 80) -> Iterator[Row]:
    verdicts = [compare(seed) for seed in range(systems)]
    disagreements = [line for verdict in verdicts for line in verdict.disagreements]
    detail = (
        f"{systems} systems: {sum(verdict.agreed for verdict in verdicts)} answers agree, and "
        f"{sum(verdict.refused for verdict in verdicts)} are refused"
    )
    work = "Exact answers outside the simulator's interval, random blocks"
    yield Row(work, len(disagreements), 0, "; ".join([detail, *disagreements]), at_most=True)
