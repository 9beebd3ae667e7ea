"""When to stop climbing a ladder that isn't reaching the bound, and what to tell the user then."""

from __future__ import annotations

from reliabkit.errors import ConvergenceError
from reliabkit.model._chain import Chain
from reliabkit.solvers.ageing import blur
from reliabkit.solvers.ageing.blur import Risk, described, described_edge
from reliabkit.solvers.ageing.ladder import Ladder, mean_rate

#: No two rungs of a blurred clock have been seen to differ by much less than this, and nor has their
#: difference fallen by more than this factor from the third rung to the last.
BEST_DIFFERENCE, BEST_FALL = 1e-8, 1e4
#: With corners, an error falls by about this factor from one rung to the next, if it falls at all.
USUAL_FALL = 3
#: A costly ladder is climbed further only if the error would come within the bound in this many more rungs,
#: at its pace so far. Before there is a pace, it is taken to fall by USUAL_FALL on each. A magnified error
#: seldom keeps its pace, and gets one rung.
PATIENCE = 3
#: With a relative error below this, a larger rtol is worth suggesting.
USEFUL_ERROR = 0.1


def is_hopeless(chain: Chain, risks: list[Risk], differences: list[float], bound: float) -> bool:
    """Whether the differences so far show that no rung will be within the bound, once magnified."""
    least_magnification = blur.magnification(chain, risks)
    if least_magnification == 1:
        return False
    hope = max(differences[-1] / BEST_FALL, BEST_DIFFERENCE)
    has_stopped_falling = len(differences) > 2 and differences[-1] > differences[-3] / 2
    if has_stopped_falling:
        hope = max(min(differences) / USUAL_FALL, hope)
    return hope * least_magnification > bound


def falls_too_slowly(ladder: Ladder, errors: list[float], bound: float, is_magnified: bool) -> bool:
    """Whether the errors on the rungs so far make it not worth while to solve a costly one more."""
    if not ladder.is_costly:
        return False
    recent = errors[-3:]
    steps = len(recent) - 1
    pace = (recent[-1] / recent[0]) ** (1 / steps) if steps else 1 / USUAL_FALL
    rungs = 1 if is_magnified else PATIENCE
    return errors[-1] > bound and not errors[-1] * pace**rungs <= bound


def shortfall(reached: float, wanted: float, cause: str, time: float | None = None) -> ConvergenceError:
    """The refusal of a measure in the long run, or at a `time`."""
    kind = "a relative" if time is None else "an absolute"
    where = "" if time is None else f" at time {time:g}"
    found = f"reached {kind} accuracy of {reached:.1g}" if reached < 1 else "reached no accuracy"
    shortfall = f"The solver for clocks of different ages {found}{where}, and {wanted:.1g} is needed."
    rtol_would_help = time is None and reached < USEFUL_ERROR
    advice = "Use simulate, or allow more with rtol." if rtol_would_help else "Use simulate."
    return ConvergenceError(" ".join(sentence for sentence in (shortfall, cause, advice) if sentence))


def times_at_odds(ladder: Ladder, risks: list[Risk]) -> str:
    """A sentence on the greatest risk; or with none, on the longest blurred clock and the shortest time."""
    if risks:
        return blur.cause(ladder.chain, risks)
    if not ladder.banded:
        return ""
    chain = ladder.chain
    longest = max(ladder.banded, key=lambda clock: chain.general[clock].mean)
    others = [
        edge for edge in range(len(chain.weight)) if chain.clock[edge] != longest and chain.number[edge] >= 0
    ]
    if not others:
        return f"It blurs the end of {described(chain, longest)}."
    fastest = max(others, key=lambda edge: mean_rate(chain, edge))
    return f"It blurs the end of {described(chain, longest)}, beside {described_edge(chain, fastest)}."
