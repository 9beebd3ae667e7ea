"""Export to the PRISM language, which the model checkers PRISM and Storm read."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

from reliabkit._values import Value, is_symbolic
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import chain_of, speed_in, state_number

if TYPE_CHECKING:
    import sympy

__all__ = ["to_prism"]

#: PRISM's integer literals have 32 bits. With a decimal point a literal may have any length.
_INTEGER_LIMIT = 2**31
#: A longer list of alternatives is nested by halves, to spare a recursive parser.
_MOST_ALTERNATIVES = 8


def to_prism(model: Model) -> str:
    """Write an all-exponential model as a continuous-time Markov chain in the PRISM language.

    The variable ``s`` is the state's place in ``model.states``. The names of states and clocks appear
    only in comments, so they may be anything. Nothing is rounded: a fraction is written as a quotient, a
    float as the shortest decimal that reads back as that float, and a rate with a speed or a branch as a
    product. A pause means nothing to an exponential clock. A symbol ``x`` becomes a constant ``p_x``, whose
    value is left open.

    Parameters
    ----------
    model : Model
        At one point of its parameters, not a sweep.

    Returns
    -------
    str
        ``S=? ["down"]`` is then the unavailability, and ``R=? [F "down"]`` the MTSF. Storm reads the text
        in its PRISM compatibility mode.

    Raises
    ------
    ModelError
        If a clock is not exponential, a parameter is an array, a formula is not a rational function, or
        there are several initial states.

    Examples
    --------
    >>> rows = [("up", 0.1, "failed"), ("failed", Fraction(1, 3), "up")]
    >>> unit = Model(rows, initial="up", down={"failed"})
    >>> print(to_prism(unit))
    ctmc
    <BLANKLINE>
    module plant
      s : [0..1] init 0;
      // s=0 is 'up'
      [] s=0 -> 0.1 : (s'=1);
      // s=1 is 'failed'
      [] s=1 -> (1/3) : (s'=0);
    endmodule
    <BLANKLINE>
    label "down" = s=1;
    rewards "time" true : 1; endrewards
    <BLANKLINE>
    """
    if not isinstance(model, Model):
        raise ModelError(f"to_prism takes a Model, not a {type(model).__name__}.")
    if model.shape:
        raise ModelError(
            f"The model is a sweep of shape {model.shape}, and a PRISM file holds one chain. "
            "Export one point at a time, or give the parameter as a SymPy symbol."
        )
    if len(chain_of(model).initial) > 1:
        raise ModelError(
            "A PRISM chain can't weight several initial states. Export model.replace(initial=state) for "
            "each, and weight the results."
        )
    constants: dict[sympy.Symbol, str] = {}
    commands = _commands(model, constants)
    last = max(len(commands) - 1, 1)  # PRISM wants a range of at least two values.
    down = sorted(state_number(model, state) for state in model.down)

    lines = ["ctmc"]
    lines += [f"const double {name}; // {_comment(symbol)}" for symbol, name in constants.items()]
    lines += ["", "module plant", f"  s : [0..{last}] init {state_number(model, model.initial)};"]
    for number, (state, ways_out) in enumerate(commands.items()):
        lines.append(f"  // s={number} is {_comment(state)}")
        lines += [f"  [] s={number} -> {command}" for command in ways_out]
        if not ways_out:  # PRISM warns of a state with no way out.
            lines.append(f"  [] s={number} -> 1 : true; // absorbing")
    lines += ["endmodule", "", f'label "down" = {_among(down)};', 'rewards "time" true : 1; endrewards', ""]
    return "\n".join(lines)


def _commands(model: Model, constants: dict[sympy.Symbol, str]) -> dict[Hashable, list[str]]:
    """The ways out of each state, in PRISM's words. Each symbol that they use is named in `constants`."""
    commands: dict[Hashable, list[str]] = {state: [] for state in model.states}
    for source, event, target, _ in model.transitions:
        rate = model.clocks[event] if isinstance(event, str) else event
        if isinstance(rate, Distribution):
            raise ModelError(
                f"Clock {event!r}, which runs in state {source!r}, is {rate!r}, but a PRISM chain has only "
                "exponential times. Give it a rate, or check this model with simulate()."
            )
        note = f" // {_comment(event)}" if isinstance(event, str) else ""
        speed = speed_in(model, source, event)
        branches = target if isinstance(target, Mapping) else {target: 1}
        for state, chance in branches.items():
            if rate and chance:
                factors = [rate] + [factor for factor in (speed, chance) if factor != 1]
                weight = "*".join(_factor(factor, constants) for factor in factors)
                commands[source].append(f"{weight} : (s'={state_number(model, state)});{note}")
    return commands


def _comment(name: object) -> str:
    """A name as printable ASCII on one line, so that it can't end the comment that holds it."""
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], repr(name))


def _among(numbers: list[int]) -> str:
    """The test that ``s`` is one of these sorted numbers."""
    if len(numbers) <= _MOST_ALTERNATIVES:
        return " | ".join(f"s={number}" for number in numbers) or "false"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"s>={numbers[0]} & s<={numbers[-1]}"
    half = len(numbers) // 2
    return f"({_among(numbers[:half])}) | ({_among(numbers[half:])})"


def _factor(value: Value, constants: dict[sympy.Symbol, str]) -> str:
    """A number or a formula as one factor of a product."""
    return _formula(value, constants) if is_symbolic(value) else _number(value)


def _number(value: float | Fraction) -> str:
    if isinstance(value, float):
        return repr(float(value))
    ratio = Fraction(value)
    if ratio.denominator == 1:
        return _integer(ratio.numerator)
    return f"({_integer(ratio.numerator)}/{_integer(ratio.denominator)})"


def _integer(value: int) -> str:
    return str(value) if abs(value) < _INTEGER_LIMIT else f"{value}.0"


def _constant(symbol: sympy.Symbol, constants: dict[sympy.Symbol, str]) -> str:
    """A symbol's name in PRISM, which no other symbol has."""
    if symbol not in constants:
        name = "p_" + re.sub(r"\W", "_", symbol.name, flags=re.ASCII)
        while name in constants.values():
            name += "_"
        constants[symbol] = name
    return constants[symbol]


def _formula(value: sympy.Expr, constants: dict[sympy.Symbol, str]) -> str:
    if value.is_Symbol:
        return _constant(value, constants)
    if value.is_Rational or value.is_Float:
        text = _number(Fraction(value.p, value.q) if value.is_Rational else float(value))
        return f"({text})" if value < 0 else text
    if value.is_Add or value.is_Mul:
        operator = "+" if value.is_Add else "*"
        operands = [_formula(operand, constants) for operand in value.args]
        return f"({operator.join(operands)})"
    if value.is_Pow and value.exp.is_Integer:
        base = _formula(value.base, constants)
        power = base if abs(value.exp) == 1 else f"pow({base}, {abs(value.exp)})"
        return power if value.exp > 0 else f"(1/{power})"
    raise ModelError(
        f"{value} can't be written exactly in PRISM: a rate may use only +, -, *, / and whole powers. "
        "Replace it with a number or a symbol of its own."
    )
