"""A sweep and a large chain, beside the model checker Storm with its default settings."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import stormpy
import stormpy.developer
import stormpy.pars
import sympy

import reliabkit as rk
from reliabkit.papers import andalib

from .sweeps import RATES, andalib_points, andalib_sweep
from .timing import Row, agreement, best, versus


def _parse(text: str) -> tuple[Any, Any]:
    stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.prism")
        path.write_text(text, encoding="ascii")
        program = stormpy.parse_prism_program(str(path), prism_compatibility=True)
    return program, stormpy.parse_properties('S=? ["down"]', program)


def _check(chain: Any, queries: Any) -> float:
    return float(stormpy.model_checking(chain, queries[0]).get_value(chain.initial_states[0]))


def sweep() -> Row:
    points = andalib_points(10_000)
    program, queries = _parse(rk.to_prism(andalib.system(**{rate: sympy.Symbol(rate) for rate in RATES})))
    chain = stormpy.build_model[stormpy.numbers.RationalFunction](program, queries)
    instantiator = stormpy.pars.ModelInstantiator(chain)
    number = stormpy.numbers.RationalFunctionCoefficient
    parameters = chain.collect_all_parameters()
    valuations = [{p: number(float(points[p.name[2:]][k])) for p in parameters} for k in range(10_000)]
    ours, found = best(lambda: andalib_sweep(points), 50)
    theirs, expected = best(lambda: [_check(instantiator.instantiate(v), queries) for v in valuations], 2)
    note = f"they agree to {agreement(found, expected, 1e-5):.0e}"
    return versus("Andalib at 10,000 points / Storm", 300, ours, theirs, note)


# Two pools of machines with a repairer each. The pools are independent, which gives an exact answer to check
# against; neither solver is told so.
FIRST, SECOND, FAILURES = 399, 249, (0.004, 0.006)
SHORT = 300  # the plant is down when this many machines have failed

_PROGRAM = f"""ctmc
module pools
  a : [0..{FIRST}] init 0;
  b : [0..{SECOND}] init 0;
  [] a<{FIRST} -> ({FIRST}-a)*{FAILURES[0]} : (a'=a+1);
  [] b<{SECOND} -> ({SECOND}-b)*{FAILURES[1]} : (b'=b+1);
  [] a>0 -> 1 : (a'=a-1);
  [] b>0 -> 1 : (b'=b-1);
endmodule
label "down" = a+b>={SHORT};
"""


def _two_pools(state: tuple[int, int]) -> Iterator[tuple[float, tuple[int, int]]]:
    a, b = state
    if a < FIRST:
        yield (FIRST - a) * FAILURES[0], (a + 1, b)
    if b < SECOND:
        yield (SECOND - b) * FAILURES[1], (a, b + 1)
    if a:
        yield 1.0, (a - 1, b)
    if b:
        yield 1.0, (a, b - 1)


def _product_form() -> float:
    pools = zip((FIRST, SECOND), FAILURES, strict=True)
    failed = np.convolve(*(np.cumprod([1, *rate * np.arange(size, 0, -1)]) for size, rate in pools))
    return float(failed[SHORT:].sum() / failed.sum())


def large_chain() -> Row:
    def solve() -> float:
        model = rk.explore(_two_pools, initial=(0, 0), down=lambda state: state[0] + state[1] >= SHORT)
        return rk.steady_state(model).unavailability

    def storm() -> float:
        program, queries = _parse(_PROGRAM)
        return _check(stormpy.build_model(program, queries), queries)

    (ours, found), (theirs, expected) = best(solve, 3), best(storm, 2)
    errors = agreement(found, _product_form(), 1e-10), agreement(expected, _product_form(), 1e-5)
    return versus(
        "Two pools, 100,000 states / Storm", 5, ours, theirs, "errors {:.0e} and {:.0e}".format(*errors)
    )
