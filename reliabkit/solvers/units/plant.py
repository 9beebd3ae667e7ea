"""The units of one system: each copy works, waits as a spare, or has failed."""

from __future__ import annotations

from functools import partial

from reliabkit.solvers.units.agenda import Clock, Place, Stopwatch
from reliabkit.solvers.units.box import Box, BoxPlan
from reliabkit.solvers.units.crews import Crews
from reliabkit.solvers.units.plan import CausePlan, Plan, StandbyPlan, UnitPlan
from reliabkit.solvers.units.structure import Gate, Stock, Structure


class Copy:
    """One of a unit's `count`."""

    def __init__(self, plant: Plant, unit: UnitPlan) -> None:
        self.unit, self.name = unit, unit.name
        self.is_good = True
        fails = partial(plant.fail, [self])
        self.life = Clock(plant.place, f"{unit.name} life", unit.life, fails, plant.wear)
        #: The clock of its failure as a spare, if it is a warm one.
        self.idle: Clock | None = None
        if unit.standby_rate:
            self.idle = Clock(plant.place, f"{unit.name} standby", unit.standby_rate, fails, plant.wear)
        self.repair: Clock | None = None
        if unit.repair is not None:
            self.repair = Clock(plant.place, f"{unit.name} repair", unit.repair, partial(plant.mend, self))

    def work(self) -> None:
        """Its life runs, from the age that it has."""
        if self.idle:
            self.idle.reset()
        self.life.run()

    def wait(self) -> None:
        """It is a spare, and keeps its age."""
        self.life.pause()
        if self.idle:
            self.idle.run()

    def stop(self) -> None:
        """It has failed, and will be new if it is repaired."""
        self.is_good = False
        self.life.reset()
        if self.idle:
            self.idle.reset()


class Standby:
    """The good copies in a standby block, by unit. The dicts serve as sets that keep their order."""

    def __init__(self, plan: StandbyPlan) -> None:
        self.plan = plan
        self.vacancies = plan.needed
        self._place = {name: number for number, name in enumerate(plan.names)}
        self._working: dict[str, dict[Copy, None]] = {name: {} for name in plan.names}
        self._displaced: dict[str, dict[Copy, None]] = {name: {} for name in plan.names}
        self._unused: dict[str, dict[Copy, None]] = {name: {} for name in plan.names}

    def remove(self, copy: Copy) -> None:
        """Take a copy out, wherever it is."""
        if copy in self._working[copy.name]:
            self.vacancies += 1
        for copies in self._working, self._displaced, self._unused:
            copies[copy.name].pop(copy, None)

    def add_spare(self, copy: Copy) -> None:
        """A new copy waits."""
        self._unused[copy.name][copy] = None
        copy.wait()

    def put_to_work(self, copy: Copy) -> None:
        """A copy has started. If there was no vacancy, it takes the work of the last."""
        self.remove(copy)
        if not self.vacancies:
            last = self._last_working()
            self.remove(last)
            self._displaced[last.name][last] = None
            last.wait()
        self._working[copy.name][copy] = None
        self.vacancies -= 1
        copy.work()

    def next_spare(self) -> Copy | None:
        """Of the first unit that has a spare: the copy that was displaced last, or else a new one."""
        for name in self.plan.names:
            spares = self._displaced[name] or self._unused[name]
            if spares:
                return next(reversed(spares))
        return None

    def calls_on(self, repaired: Copy) -> bool:
        """Whether a copy is called to work as soon as it is repaired."""
        if self.vacancies:
            return True
        return self.plan.hand_back and self._place[repaired.name] < self._place[self._last_working().name]

    def _last_working(self) -> Copy:
        """Of the last unit that works, the copy that began latest."""
        name = next(name for name in reversed(self.plan.names) if self._working[name])
        return next(reversed(self._working[name]))


class Cause:
    """A common cause. Its clock runs while any of its members is good."""

    def __init__(self, plant: Plant, name: str, plan: CausePlan) -> None:
        self._plant = plant
        self._members = [copy for unit in plan.names for copy in plant.copies[unit]]
        self._good = len(self._members)
        self.clock = Clock(plant.place, name, plan.time, self._strike, plant.wear)
        self.clock.run()

    def count(self, change: int) -> None:
        """A member has failed, -1, or is good again, +1."""
        self._good += change
        if self._good:
            self.clock.run()
        else:
            self.clock.reset()

    def _strike(self) -> None:
        self._plant.fail([copy for copy in self._members if copy.is_good])


class Plant:
    """A system from time 0 on. A unit that is an assembled model is a plant of its own."""

    def __init__(self, plan: Plan, place: Place, structure: Structure) -> None:
        self.plan, self.place, self._structure = plan, place, structure
        self._draws = place.agenda.draws
        #: How many copies of each unit have failed, and how many a crew is working on.
        self.failed = dict.fromkeys(plan.units, 0)
        self.in_repair = dict.fromkeys(plan.units, 0)
        self.crews = Crews(plan.crews, plan.has_priority, self.in_repair)
        #: The time that failures go by.
        self.wear = Stopwatch(place.agenda)
        self._stocks = {name: Stock(name, self.failed) for name in plan.units}
        self.whole = self._build_blocks()

        #: This plant, and each copy of a model within it at any depth.
        self.at: dict[Place, Plant | Box] = {place: self}
        self.copies: dict[str, list[Copy]] = {}
        for name, unit in plan.units.items():
            if unit.model is None:
                self.copies[name] = [Copy(self, unit) for _ in unit.labels]
            else:
                for label in unit.labels:
                    self._add_model(unit.model, place.within(name, label), self._stocks[name])

        self._causes_of: dict[str, list[Cause]] = {name: [] for name in self.copies}
        for clock, cause_plan in plan.causes.items():
            cause = Cause(self, clock, cause_plan)
            for name in cause_plan.names:
                self._causes_of[name].append(cause)

        blocks = {block: Standby(block) for block in dict.fromkeys(plan.standby.values())}
        self._standby_of = {name: standby for block, standby in blocks.items() for name in block.names}
        self._begin(list(blocks.values()))

    def _build_blocks(self) -> Gate:
        """The blocks with every copy good. It returns the whole."""
        gates: list[Gate] = []
        for needed, names, inner_gates in self.plan.gates:
            copies = sum(len(self.plan.units[name].labels) for name in names)
            gate = Gate(needed, good=copies + len(inner_gates))
            for name in names:
                self._stocks[name].above.append(gate)
            for inner in inner_gates:
                gates[inner].above.append(gate)
            gates.append(gate)
        return gates[-1]

    def _add_model(self, plan: Plan | BoxPlan, place: Place, stock: Stock) -> None:
        if isinstance(plan, BoxPlan):
            self.at[place] = Box(plan, place, self._structure, stock)
            return
        inner = Plant(plan, place, self._structure)
        inner.whole.above.append(stock)
        if not inner.whole.is_up:
            self._structure.change(stock, -1)
        self.at.update(inner.at)

    def _begin(self, blocks: list[Standby]) -> None:
        """Time 0, when those that work need no start."""
        for name, copies in self.copies.items():
            for copy in copies:
                if self._draws.happens(copy.unit.failure_probability):
                    self._break(copy)
                elif name in self._standby_of:
                    self._standby_of[name].add_spare(copy)
                else:
                    copy.work()
        for standby in blocks:
            while standby.vacancies and (spare := standby.next_spare()):
                standby.put_to_work(spare)
        self._stop_if_down()

    def fail(self, copies: list[Copy]) -> None:
        """The event that these copies fail together. Spares are called once they all have."""
        for copy in copies:
            self._break(copy)
        for copy in copies:
            if copy.name in self._standby_of:
                self._call_spares(self._standby_of[copy.name])
        self._stop_if_down()

    def mend(self, copy: Copy) -> None:
        """The event that a copy's repair ends."""
        assert copy.repair is not None
        self.crews.release(copy.repair)
        standby = self._standby_of.get(copy.name)
        if standby is None:
            copy.work()
        elif not standby.calls_on(copy):
            standby.add_spare(copy)
        elif self._draws.happens(copy.unit.start_probability):
            standby.put_to_work(copy)
        else:
            self._request_repair(copy)
            return
        copy.is_good = True
        self._count(copy, 1)
        self._stop_if_down()

    def _call_spares(self, standby: Standby) -> None:
        while standby.vacancies and (spare := standby.next_spare()):
            if self._draws.happens(spare.unit.start_probability):
                standby.put_to_work(spare)
            else:
                self._break(spare)

    def _break(self, copy: Copy) -> None:
        copy.stop()
        if copy.name in self._standby_of:
            self._standby_of[copy.name].remove(copy)
        self._count(copy, -1)
        self._request_repair(copy)

    def _request_repair(self, copy: Copy) -> None:
        if copy.repair is not None:
            self.crews.request(copy.name, copy.unit.rank, copy.repair)

    def _count(self, copy: Copy, change: int) -> None:
        self._structure.change(self._stocks[copy.name], change)
        for cause in self._causes_of[copy.name]:
            cause.count(change)

    def _stop_if_down(self) -> None:
        if self.plan.stops_when_down:
            self.wear.set_running(self.whole.is_up)
