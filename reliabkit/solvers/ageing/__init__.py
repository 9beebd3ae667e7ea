"""General clocks of different ages, and clocks that pause or change speed, with each replaced by stages.

The chapter "When units age" teaches the method. To follow it here, read in this order:

- `fitted` and `timetabled`: the ways in. `stages` is the exact one, for phase-type clocks.
- `fitting`, with `traits`, `sampling` and `rational`: one clock as stages.
- `nodes` and `system`: the clocks joined in one linear system.
- `balance` and `marching`, with `iteration`: its long run, and its course over time.
- `ladder`, `accuracy`, `curves` and `refusal`: closer fits, until the answers agree.
- `blur`, with `beats`, `instants`, `meetings` and `interaction`: where they might agree and yet be wrong.
- `kinks`: where they agree better than they are right.
"""

from reliabkit.solvers.ageing.fitted import long_run, over_time, time_to_failure
from reliabkit.solvers.ageing.stages import exact_stages

__all__ = ["exact_stages", "long_run", "over_time", "time_to_failure"]
