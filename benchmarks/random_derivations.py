"""Derivations of seeded random models, whose steps must give the solver's numbers."""

import numpy as np

import reliabkit as rk

from .timing import Row

MODELS = 300
#: The relative error that the validation page promises.
BOUND = 1e-8
GENERAL = ("a", "b", "c")


def random_time(rng: np.random.Generator) -> rk.Distribution:
    mean = float(10 ** rng.uniform(-1, 1))
    times = [
        rk.Weibull.with_mean(mean, shape=float(rng.choice([0.6, 2]))),
        rk.Weibull.with_mean(mean, shape=2),
        rk.Gamma.with_mean(mean, shape=float(rng.uniform(0.5, 6))),
        rk.Lognormal.with_mean(mean, sigma=float(rng.uniform(0.1, 1.5))),
        rk.Uniform(low=0.5 * mean, high=1.5 * mean),
        rk.Deterministic(value=mean),
    ]
    return times[rng.integers(len(times))]


def random_model(seed: int) -> rk.Model:
    """Up to seven states, in which up to three general clocks race, with branches, loops and dead ends.

    A transition keeps the clocks' ages if that leaves the model its regenerations, and else restarts them.
    """
    rng = np.random.default_rng(seed)
    states = int(rng.integers(3, 8))
    in_use = GENERAL[: rng.integers(4)]
    running = [{clock for clock in in_use if rng.random() < 0.6} for _ in range(states)]
    clocks: dict[str, object] = {clock: random_time(rng) for clock in in_use}
    clocks |= {name: float(10 ** rng.uniform(-3, 1)) for name in ("life", "shock")}
    rows = []
    for state in range(states):
        exponential = [name for name in ("life", "shock") if rng.random() < 0.6 or state == 0]
        for place, clock in enumerate([*exponential, *sorted(running[state])]):
            targets = rng.choice(states, size=1 + (rng.random() < 0.25), replace=False).tolist()
            if place == 0:
                targets = list(dict.fromkeys([(state + 1) % states, *targets[1:]]))
            may_keep = all(running[target] <= running[state] - {clock} for target in targets)
            restart = () if may_keep and rng.random() < 0.9 else in_use
            chance = float(rng.uniform(0.1, 0.9))
            target = targets[0] if len(targets) == 1 else {targets[0]: chance, targets[1]: 1 - chance}
            rows.append((state, clock, target, restart))
    model = rk.Model(rows, initial=0, clocks=clocks)
    down = {state for state in model.states if state != 0 and rng.random() < 0.35} | {max(model.states)}
    return model.replace(down=down, initial={0: 0.75, 1: 0.25} if rng.random() < 0.2 else 0)


def with_speeds(model: rk.Model, seed: int) -> rk.Model:
    """The model with speeds for its general clocks, which change only where a clock starts afresh."""
    rng = np.random.default_rng(seed)
    speeds = {}
    for clock in sorted(set(GENERAL) & set(model.clocks)):
        running = sorted({row.source for row in model.transitions if row.event == clock})
        speed = {state: float(rng.choice([0.4, 1, 2, 3.5])) for state in running}
        for row in model.transitions:
            if row.source not in speed or row.event == clock or clock in row.restart:
                continue
            for target in row.target if isinstance(row.target, dict) else [row.target]:
                if target in speed:  # All the states that have its speed take the source's.
                    old, new = speed[target], speed[row.source]
                    speed = {state: new if own == old else own for state, own in speed.items()}
        if speed:
            speeds[clock] = speed
    return model.replace(speeds=speeds)


def derived(model: rk.Model) -> rk.Derivation:
    """The derivation, with one measure of each kind and a count for every clock."""
    events = {clock: clock for clock in model.clocks}
    return rk.derive(model, time_in={"busy": {0, 1}}, events=events, entries={"failures": model.down})


def solved(model: rk.Model) -> dict[str, float]:
    """The solver's answers to the same questions."""
    result = rk.steady_state(model)
    answers = {"MTSF": rk.mtsf(model), "availability": result.availability}
    answers |= {"busy": result.probability({0, 1}), "failures": result.failure_frequency}
    return answers | {clock: result.event_rate(clock) for clock in model.clocks}


def rows() -> Row:
    worst, refused = 0.0, 0
    for seed in range(MODELS):
        model = random_model(seed)
        if seed % 3 == 0:
            model = with_speeds(model, seed)
        try:
            derivation = derived(model)
        except rk.ModelError:
            refused += 1
            continue
        for name, answer in solved(model).items():
            value = derivation.values[derivation.results[name]]
            if value != answer:
                worst = max(worst, abs(value / answer - 1))
    detail = f"{refused} of {MODELS} refused; the worst relative difference from the solver is {worst:.1e}"
    return Row("Random derivations: the share refused", refused / MODELS, 0, detail, at_most=True)
