"""The risks (see `blur`) at a time that is asked for: a jump or a short pulse may fall near it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions._inside import breaks_of
from reliabkit.solvers.ageing.beats import RARE, SHARP, Beat, Rhythm
from reliabkit.solvers.ageing.blur import Risk, described_stay, hiding_distance
from reliabkit.solvers.ageing.traits import LATE_ONSET, onset

#: A time that is not sharp is taken to start at an *origin*: time 0, or a beat. Its corners are looked for
#: after this many origins. Those after later ones are spread out too far to show.
MAX_ORIGINS = 20


class Feature(NamedTuple):
    """A jump of the probabilities at a beat, which may be the front of a pulse; or only a kink."""

    beat: Beat
    #: How long the pulse lasts, or infinity for a jump alone; and the state whose short stay ends it.
    width: float
    stay: int | None
    #: Whether only the slope jumps. See `kinks`.
    is_kink: bool = False


def features_until(rhythm: Rhythm, last_time: float) -> list[Feature]:
    """The jumps, pulses and kinks that can show by this time."""
    chain = rhythm.chain
    until = last_time + 2 * rhythm.widest  # A later beat's scatter may reach back to the last time.
    arrivals = [(state, rhythm.sharp_in(state), chance) for state, chance in chain.initial.items()]
    beats = rhythm.run(rhythm.starts(arrivals), until)
    pulses = [_pulse(rhythm, beat) for beat in beats]
    return [*pulses, *_corners(rhythm, beats, until), *_sharp_corners(rhythm, beats)]


def risks_at(rhythm: Rhythm, features: list[Feature], times: Floats, beside: Floats) -> list[list[Risk]]:
    """For each time, the risks from the features that fall near it.

    `beside` holds the distance, on either side of each time, at which the fits are compared as well.
    """
    risks: list[list[Risk]] = [[] for _ in times]
    for beat, width, stay, is_kink in features:
        if is_kink or beat.blurred is None or beat.longest is None:
            continue
        period = rhythm.lengths[beat.longest].usual
        hidden_within = hiding_distance(rhythm.lengths[beat.blurred].usual, beat.variance)
        distances = np.maximum(beat.earliest - times, times - beat.latest).clip(0)
        for k in np.flatnonzero((distances < hidden_within) & (times > 0)).tolist():
            # A pulse may be missed whole, and not only by half, so its width counts half.
            detail = max(min(width, beside[k]) / 2, distances[k], math.sqrt(beat.variance))
            rival = f"the time asked for, {times[k]:g}" if stay is None else described_stay(rhythm, stay)
            cycles = max(times[k] / period, 1)
            risks[k].append(Risk(beat.blurred, detail, order=1, rival=rival, cycles=cycles, period=period))
    return risks


def _pulse(rhythm: Rhythm, beat: Beat) -> Feature:
    """The jump at a beat, with the shortest stay that is likely to follow, if the blur could hide that."""
    chances = rhythm.states_after(beat.clock)
    likely = [state for state, chance in chances.items() if chance * beat.chance > rhythm.negligible]
    stay = min(likely, key=rhythm.sojourns.__getitem__, default=None)
    jump_alone = Feature(beat, math.inf, None)
    if stay is None or beat.blurred is None:
        return jump_alone
    if rhythm.sojourns[stay] > SHARP * rhythm.lengths[beat.blurred].usual:
        return jump_alone
    return Feature(beat, rhythm.sojourns[stay], stay)


def _sharp_corners(rhythm: Rhythm, beats: list[Beat]) -> Iterator[Feature]:
    """The kinks at the ends of a time that is sharp but not fixed; or the jumps, if a short stay follows.

    A beat is scattered by all the times of its run. The ends of one of them are scattered only by the others.
    """
    for beat in beats:
        stay = _pulse(rhythm, beat).stay
        for clock in rhythm.banded & {beat.clock, beat.blurred}:
            time = rhythm.chain.general[clock]
            other_variance = max(beat.variance - rhythm.spreads[clock] ** 2, 0)
            for corner in map(float, breaks_of(time)):
                if corner not in (0, time.mean):
                    shift = rhythm.lengths[clock].usual * (corner / time.mean - 1)
                    end = replace(beat.delayed(shift), variance=other_variance)
                    yield Feature(end, math.inf, stay, is_kink=stay is None)


def _corners(rhythm: Rhythm, beats: list[Beat], until: float) -> Iterator[Feature]:
    """The features that come from a time that is not sharp, where its density jumps or is infinite.

    The chance of a short stay follows the density of the time before it. So it jumps at the ends of a uniform
    time, and at the end of a sharp clock that starts after an exponential one. With no short stay, there is
    only a kink.
    """
    chain = rhythm.chain
    origins = [0.0, *(beat.time for beat in beats if beat.chance > RARE and beat.latest < math.inf)]
    edges = (edge for edge in range(len(chain.weight)) if chain.clock[edge] not in rhythm.sharp)
    clocks_and_what_they_start = {(int(chain.clock[edge]), rhythm.started_by(edge)) for edge in edges}
    for clock, started in clocks_and_what_they_start:
        time = chain.general.get(clock)  # None for an exponential clock, whose only corner is at 0
        corners = [float(corner) for corner in breaks_of(time)] if time else [0.0]
        is_infinite_at_0 = time is not None and onset(time) < LATE_ONSET
        following = rhythm.run([Beat(start) for start in started], until)
        if clock in rhythm.banded:
            following.append(Beat(clock, longest=clock, blurred=clock))
        shifts = {origin + corner for origin, corner in product(origins[:MAX_ORIGINS], corners)}
        for beat in following:
            pulse = _pulse(rhythm, beat)
            width = pulse.width if is_infinite_at_0 else math.inf
            is_kink = pulse.stay is None and not is_infinite_at_0
            for shift in shifts:
                if beat.time + shift > 0:
                    yield Feature(beat.delayed(shift), width, pulse.stay, is_kink)
