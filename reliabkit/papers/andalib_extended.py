"""Andalib and Sarkar's system with any number of units, alike or not.

The paper lists its states. Here its operating rules generate them, so the same rules reach systems
that it leaves open. With three identical units, or two, they give the paper's six systems, except
that its states 7 and 8 are one. `reliabkit.papers.andalib.measures` gives the measures.

Any of the times may be general, and all four at once: `reliabkit.steady_state` then follows the age
of each clock.
"""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

from reliabkit._values import Value
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model import Model, explore

__all__ = ["State", "system"]

# A rate or a distribution, and the same given either once or for each kind of unit.
_Time: TypeAlias = Value | Distribution
_TimeByKind: TypeAlias = _Time | Mapping[str, _Time]


class State(NamedTuple):
    """Where each unit is. A letter stands for a unit of that kind, and ``""`` for none.

    `overdue` says that the regular repairer is working on past his patience time.

    Examples
    --------
    >>> print(State(operating="A", waiting="B", regular="C"))
    A operating, B waiting, C regular
    """

    operating: str = ""
    standby: str = ""
    waiting: str = ""
    regular: str = ""
    expert: str = ""
    overdue: bool = False

    def __str__(self) -> str:
        places = self._asdict()
        del places["overdue"]
        parts = [f"{units} {place}" for place, units in places.items() if units]
        if self.overdue:
            parts.append("overdue")
        return ", ".join(parts)


class _Rules(NamedTuple):
    """The paper's operating rules, for one policy and one pair of priority lists."""

    #: Whether the expert, on finishing a repair, takes a waiting unit (MRE).
    stays: bool
    facilities: int
    operate_first: str
    repair_first: str
    switch_back: bool

    def moves(self, state: State) -> Iterator[tuple[str, State, tuple[str, ...]]]:
        """Yield each event that can end a state, with the next state and the clocks to restart."""
        if state.operating:
            after = state._replace(operating="", waiting=state.waiting + state.operating)
            yield f"life {state.operating}", *self.settle(after)
        if state.regular:
            after = state._replace(regular="", overdue=False, standby=state.standby + state.regular)
            yield f"regular repair {state.regular}", *self.settle(after)
        if state.regular and not state.overdue:
            after = state._replace(overdue=True)
            yield "patience", *self.settle(after)
        if state.expert:
            after = state._replace(expert="", standby=state.standby + state.expert)
            yield f"expert repair {state.expert}", *self.settle(after, expert_stays=self.stays)

    def settle(self, state: State, expert_stays: bool = False) -> tuple[State, tuple[str, ...]]:
        """Give the state once every unit has taken its place after an event, and the clocks to restart."""
        operating, standby, waiting, regular, expert, overdue = state

        # Put a good unit to work. With switch_back, the operating unit competes with the spares.
        if self.switch_back:
            standby += operating
            operating = ""
        standby = "".join(sorted(standby, key=self.operate_first.index))
        if not operating:
            operating, standby = _take_first(standby)

        # Find work for the expert.
        waiting = "".join(sorted(waiting, key=self.repair_first.index))
        down = not operating
        if not expert:
            needs_his_facility = down and regular and self.facilities == 1
            if overdue or needs_his_facility:
                expert = regular
                regular = ""
                overdue = False
            elif expert_stays or down:
                expert, waiting = _take_first(waiting)

        # Find work for the regular repairer.
        restart: tuple[str, ...] = ()
        facility_free = self.facilities == 2 or not expert
        if waiting and not regular and facility_free:
            regular, waiting = _take_first(waiting)
            restart = ("patience", f"regular repair {regular}")
        return State(operating, standby, waiting, regular, expert, overdue), restart


def _take_first(queue: str) -> tuple[str, str]:
    """Split a queue into its first unit, which is ``""`` if there is none, and the rest."""
    return queue[:1], queue[1:]


def _is_resting(kind: str, state: State) -> bool:
    """Say whether a unit of this kind stands by while none operates, so that its life is paused."""
    return kind in state.standby and kind != state.operating


def _priority(name: str, order: str | None, kinds: str) -> str:
    """Check an order of priority, or give the default one."""
    if order is None:
        return kinds
    if not isinstance(order, str) or sorted(order) != sorted(kinds):
        raise ModelError(f"{name} must name each kind of unit once, as {kinds!r} does, not {order!r}.")
    return order


def _by_kind(name: str, time: _TimeByKind, kinds: str) -> dict[str, _Time]:
    """Make a clock for each kind of unit from the argument `name` of `system`."""
    if not isinstance(time, Mapping):
        time = dict.fromkeys(kinds, time)
    if set(time) != set(kinds):
        raise ModelError(f"{name} must have one entry for each of {list(kinds)}, not for {list(time)}.")
    clock = name.replace("_", " ")
    return {f"{clock} {kind}": time[kind] for kind in kinds}


def system(
    *,
    units: str = "AAA",
    policy: str = "MRE",
    facilities: int = 2,
    life: _TimeByKind = 0.5,
    patience: _Time = 0.3,
    regular_repair: _TimeByKind = 0.35,
    expert_repair: _TimeByKind = 0.75,
    operate_first: str | None = None,
    repair_first: str | None = None,
    switch_back: bool = False,
) -> Model:
    """Build the system from its rules. The defaults give the paper's nine-state MRE system.

    Parameters
    ----------
    units
        A letter for each unit, the same letter for identical ones: ``"AAAA"`` is one unit with
        three identical spares, and ``"ABC"`` is three different units. There must be at least two.
    policy
        ``"MRE"``: the expert takes a waiting unit when she finishes. ``"SRE"``: she leaves. Under
        either she first takes over a unit whose patience time has run out.
    facilities
        1 or 2. With one, the regular repairer is idle while the expert works.
    life, regular_repair, expert_repair
        Each is a **rate** (λ, β and γ) or a distribution, or a dict of them by letter.
    patience
        A rate (α) or a distribution. It starts afresh whenever the regular repairer takes a unit.
    operate_first, repair_first
        The letters in order of priority, for starting a spare and for taking a waiting unit. By
        default, the order of `units`. A priority never interrupts a repair.
    switch_back
        Whether a repaired unit at once displaces an operating unit of lower priority. The displaced
        unit keeps its age on standby, and is the next of its kind to operate.

    Returns
    -------
    Model
        Its states are `State` tuples, and it starts with every unit good.

    Examples
    --------
    >>> import reliabkit as rk
    >>> print(f"{rk.steady_state(system(units='AAAA')).availability:.4f}")
    0.9411

    With all four times Weibull, and the paper's means:

    >>> rates = {"life": 0.5, "patience": 0.3, "regular_repair": 0.35, "expert_repair": 0.75}
    >>> times = {name: rk.Weibull.with_mean(1 / rate, shape=2) for name, rate in rates.items()}
    >>> print(f"{rk.steady_state(system(**times)).availability:.4f}")
    0.9186
    """
    if not (isinstance(units, str) and units.isalpha() and len(units) >= 2):
        raise ModelError(f"units must be two or more letters, one for each unit, as 'AAB'; not {units!r}.")
    if policy not in ("MRE", "SRE"):
        raise ModelError(f"policy must be 'MRE' or 'SRE', not {policy!r}.")
    if facilities not in (1, 2):
        raise ModelError(f"facilities must be 1 or 2, as there are two repairers; not {facilities!r}.")
    kinds = "".join(dict.fromkeys(units))
    lives = _by_kind("life", life, kinds)
    rules = _Rules(
        stays=policy == "MRE",
        facilities=facilities,
        operate_first=_priority("operate_first", operate_first, kinds),
        repair_first=_priority("repair_first", repair_first, kinds),
        switch_back=switch_back,
    )
    # The first choice is never displaced.
    displaced = rules.operate_first[1:] if switch_back else ""
    initial, _ = rules.settle(State(standby=units))
    return explore(
        rules.moves,
        initial=initial,
        down=lambda state: not state.operating,
        clocks={
            **lives,
            "patience": patience,
            **_by_kind("regular_repair", regular_repair, kinds),
            **_by_kind("expert_repair", expert_repair, kinds),
        },
        paused={f"life {kind}": partial(_is_resting, kind) for kind in displaced},
    )
