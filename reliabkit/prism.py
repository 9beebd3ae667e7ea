"""Export to the PRISM language, which the model checkers PRISM and Storm read."""

import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from reliabkit._values import is_symbolic
from reliabkit.distributions import Distribution
from reliabkit.errors import ModelError
from reliabkit.model import Model
from reliabkit.model._inside import chain_of, speed_in

__all__ = ["to_prism"]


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
    >>> unit = Model([("up", 0.1, "failed"), ("failed", Fraction(1, 3), "up")], initial="up", down={"failed"})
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
    index = {state: number for number, state in enumerate(model.states)}
    constants: dict[Any, str] = {}
    commands: list[list[str]] = [[] for _ in index]
    for source, event, target, _ in model.transitions:
        rate = model.clocks[event] if isinstance(event, str) else event
        if isinstance(rate, Distribution):
            raise ModelError(
                f"Clock {event!r}, which runs in state {source!r}, is {rate!r}, but a PRISM chain has only "
                "exponential times. Give it a rate, or check this model with simulate()."
            )
        note = f" // {_comment(event)}" if isinstance(event, str) else ""
        for state, chance in (target if isinstance(target, Mapping) else {target: 1}).items():
            if rate and chance:
                factors = [rate, *(x for x in (speed_in(model, source, event), chance) if x != 1)]
                weight = "*".join(_write(x, constants) for x in factors)
                commands[index[source]].append(f"{weight} : (s'={index[state]});{note}")

    # PRISM wants a range of at least two values, and warns of a state with no way out.
    body = [f"  s : [0..{max(len(index) - 1, 1)}] init {index[model.initial]};"]
    for state, number in index.items():
        body.append(f"  // s={number} is {_comment(state)}")
        body += [
            f"  [] s={number} -> {command}" for command in commands[number] or ["1 : true; // absorbing"]
        ]
    return "\n".join(
        [
            "ctmc",
            *(f"const double {name}; // {_comment(symbol)}" for symbol, name in constants.items()),
            "",
            "module plant",
            *body,
            "endmodule",
            "",
            f'label "down" = {_among(sorted(index[state] for state in model.down))};',
            'rewards "time" true : 1; endrewards',
            "",
        ]
    )


def _comment(name: object) -> str:
    """A name as printable ASCII on one line, so that it can't end the comment that holds it."""
    return re.sub(r"[^ -~]", lambda found: ascii(found[0])[1:-1], repr(name))


def _among(numbers: list[int]) -> str:
    """The test that ``s`` is one of these sorted numbers, nested by halves to spare a recursive parser."""
    if len(numbers) <= 8:
        return " | ".join(f"s={number}" for number in numbers) or "false"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"s>={numbers[0]} & s<={numbers[-1]}"
    half = len(numbers) // 2
    return f"({_among(numbers[:half])}) | ({_among(numbers[half:])})"


def _write(value: Any, constants: dict[Any, str]) -> str:
    """A number or a formula as one factor of a product."""
    if is_symbolic(value):
        return _formula(value, constants)
    if isinstance(value, float):
        return repr(float(value))
    ratio = Fraction(value)
    # Integer literals have 32 bits; with a decimal point they may have any length.
    top, bottom = (str(n) if abs(n) < 2**31 else f"{n}.0" for n in (ratio.numerator, ratio.denominator))
    return top if bottom == "1" else f"({top}/{bottom})"


def _formula(value: Any, constants: dict[Any, str]) -> str:
    if value.is_Symbol:
        if value not in constants:
            name = "p_" + re.sub(r"\W", "_", value.name, flags=re.ASCII)
            while name in constants.values():
                name += "_"
            constants[value] = name
        return constants[value]
    if value.is_Rational or value.is_Float:
        text = _write(Fraction(value.p, value.q) if value.is_Rational else float(value), constants)
        return f"({text})" if value < 0 else text
    if value.is_Add or value.is_Mul:
        return "(" + ("+" if value.is_Add else "*").join(_formula(x, constants) for x in value.args) + ")"
    if value.is_Pow and value.exp.is_Integer:
        base = _formula(value.base, constants)
        power = base if abs(value.exp) == 1 else f"pow({base}, {abs(value.exp)})"
        return power if value.exp > 0 else f"(1/{power})"
    raise ModelError(
        f"{value} can't be written exactly in PRISM: a rate may use only +, -, *, / and whole powers. "
        "Replace it with a number or a symbol of its own."
    )
