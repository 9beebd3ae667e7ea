"""What all the fits of a sharp clock miss alike, and how much more closely they must then agree.

A fit with n stages follows a fixed time T up to a frequency of about W = 2n / T, so it blurs the clock's end
over a time of about 1 / W. That is harmless, unless the answer hangs on a much shorter time d, the *detail*.
It does in two cases: when a beat (see `beats`) falls near the time that is asked for, and when two beats
fall near each other. `instants` finds the first kind of *risk*, and `meetings` the second.

Every fit then sees only a small part of the effect, and two fits differ by less still. A pulse of width d
shows in proportion to dW. If a short repair merely shifts one beat past another, the shift shows in
proportion to (dW)^3, since what leaves one side of the blur arrives at the other. So the difference between
two fits is *magnified* by the inverse of that factor, before it is held to the bound.

`python run.py bench sharp-times` holds this to closed forms and to the simulator.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from reliabkit._values import Floats
from reliabkit.model._chain import Chain
from reliabkit.solvers.ageing.beats import SHARP, Rhythm
from reliabkit.solvers.ageing.fitting import ROLL_OFF
from reliabkit.solvers.ageing.rational import Fit

#: A fit has resolved a detail d once dW is this large. The band grows by about 0.3 W on a rung, which changes
#: a jump's blurred value at a distance d by 0.3 dW / pi of the jump. Twice that must cover half of the jump.
RESOLVED = 3.0
#: A beat falls within this many standard deviations of its mean time, as a normal time all but always does.
DEVIATIONS = 3
#: The stages of the closest fit to a fixed time.
MOST_STAGES = 38
#: Rungs that differ by less than this agree only as far as the fits' own rounding allows.
FIT_NOISE = 1e-10


@dataclass(frozen=True)
class Risk:
    """A way in which the answer may hang on the detail of a fitted clock's end."""

    clock: int
    detail: float
    #: The power of dW with which the fits see it.
    order: int
    #: The other time at odds, as words for a message.
    rival: str
    #: How often the clock may have run by then; and the period of a regular cycle, which no fit sees at all
    #: until it follows that frequency.
    cycles: float = 1.0
    period: float = math.inf
    #: No earlier time is at risk.
    since: float = 0.0


def magnification(chain: Chain, risks: list[Risk], fits: Mapping[int, Fit] | None = None) -> float:
    """By how much the difference between these fits and the last may understate their error.

    With no `fits`, it is that of the closest that can be had.
    """
    stages = {risk.clock: len(fits[risk.clock].poles) if fits else MOST_STAGES for risk in risks}
    return max((_magnification(chain, risk, stages[risk.clock]) for risk in risks), default=1.0)


def _magnification(chain: Chain, risk: Risk, stages: int) -> float:
    band = 2 * stages / chain.general[risk.clock].mean
    # A fit's error grows as this power of the frequency, and adds up from one cycle to the next.
    band /= risk.cycles ** (1 / ROLL_OFF)
    if risk.detail == 0 or band * risk.period < 2 * math.pi:
        return math.inf
    return max(RESOLVED / (risk.detail * band), 1) ** risk.order


def magnified(difference: Floats | float, magnification: Floats | float) -> Floats:
    """The error of a rung that differs by this much from those before."""
    return np.where(magnification > 1, (difference + FIT_NOISE) * magnification, difference)


def cause(chain: Chain, risks: list[Risk]) -> str:
    """A sentence that names the two times of the greatest risk."""
    risk = max(risks, key=lambda risk: (_magnification(chain, risk, MOST_STAGES), risk.order))
    return f"It blurs the end of {described(chain, risk.clock)}, which matters beside {risk.rival}."


def hiding_distance(length: Floats | float, variance: Floats | float) -> Floats:
    """How near to a beat something must be for the blur of a clock of this length to hide it."""
    return SHARP * length + DEVIATIONS * np.sqrt(variance)


def described_stay(rhythm: Rhythm, state: int) -> str:
    """What ends a short stay in a state, for a message."""
    return described_edge(rhythm.chain, rhythm.likeliest_exit(state))


def described(chain: Chain, clock: int) -> str:
    """A general clock, for a message."""
    return f"{chain.clock_names[clock]!r} (mean {chain.general[clock].mean:g})"


def described_edge(chain: Chain, edge: int) -> str:
    """An edge's clock or its bare rate, for a message."""
    clock = int(chain.clock[edge])
    if chain.is_general[edge]:
        return described(chain, clock)
    name = repr(chain.clock_names[clock]) if clock >= 0 else f"the rate {chain.weight[edge]:g}"
    return f"{name} (mean {1 / chain.weight[edge]:g})"
