"""Clocks that can't end by the last time asked for, such as a yearly replacement in a mission of ten months.

Up to that time the model is the same without them, and a fit would only blur their ends back into it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reliabkit.model._chain import Chain
from reliabkit.solvers.solution import Inapplicable

#: A time that falls just short of a fixed one, as a sum of floats may, is taken to reach it.
OVERSHOOT = 1 + 1e-9


def without_late_clocks(chain: Chain, until: float) -> Chain:
    """The chain at one point, without the general clocks that have no chance of ending by `until`."""
    top_speed = dict.fromkeys(chain.used, 1.0)
    for (_, clock), speed in chain.speed.items():
        if clock in top_speed:
            top_speed[clock] = max(top_speed[clock], speed)
    late = {
        clock for clock in chain.used if chain.general[clock].cdf(OVERSHOOT * until * top_speed[clock]) == 0
    }
    if not late:
        raise Inapplicable("every clock may end in time")

    still_paused = {state: clocks - late for state, clocks in chain.paused.items()}
    return replace(
        chain.keep(~np.isin(chain.clock, list(late))),
        general={clock: time for clock, time in chain.general.items() if clock not in late},
        paused={state: clocks for state, clocks in still_paused.items() if clocks},
        speed={(state, clock): speed for (state, clock), speed in chain.speed.items() if clock not in late},
    )
