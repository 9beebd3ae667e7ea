"""Times near a *kink*, where the slope of a probability jumps, as it does at each end of a uniform life.

The fits do see a kink, but they round it off, and with n stages the error falls only as 1 / n. From m stages
to n the answer then changes by d = c / m - c / n, and the error that is left is

    c / n = d m / (n - m).

From 8 stages to 10 that is four times the change, where elsewhere twice the change is allowed for.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from reliabkit._values import Floats
from reliabkit.distributions import Deterministic
from reliabkit.solvers.ageing.beats import SHARP, Beat, Rhythm
from reliabkit.solvers.ageing.ladder import Fits

#: The fits ripple this far from a kink, as a share of the clock's mean. The error there is taken to be this
#: many times that of the formula above.
NEAR, MARGIN_NEAR = 0.15, 1.25
#: The same, very close to an end of a time that is not fixed, whose fits improve unevenly.
CLOSE, MARGIN_CLOSE = 0.025, 2.5


class Kinks:
    """How near each of some times is to a kink."""

    def __init__(self, rhythm: Rhythm, kinks: Iterable[Beat], times: Floats) -> None:
        #: For each banded clock: the margin at each time, or 0 where none of its kinks is near.
        self.margins = {clock: np.zeros(len(times)) for clock in rhythm.banded}
        for kink in kinks:
            if kink.blurred is None:
                continue
            length = rhythm.lengths[kink.blurred].usual
            if math.sqrt(kink.variance) > SHARP * length:  # Chance has rounded it off already.
                continue
            distances = np.maximum(kink.earliest - times, times - kink.latest) / length
            margins = np.where(distances < NEAR, MARGIN_NEAR, 0)
            if not isinstance(rhythm.chain.general[kink.blurred], Deterministic):
                margins[distances < CLOSE] = MARGIN_CLOSE
            self.margins[kink.blurred] = np.maximum(self.margins[kink.blurred], margins)

    def error_per_change(self, old: Fits, new: Fits) -> Floats:
        """At each time, the error that kinks leave in the `new` fits, over the change since the `old`."""
        by_clock = []
        for clock, margins in self.margins.items():
            before, now = len(old[clock].poles), len(new[clock].poles)
            by_clock.append(margins * before / (now - before))
        return np.max(by_clock, axis=0)
