"""The steps of a derivation, held against the solvers, the chapters and closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats
from systems import birth_death, close, cold_standby, parallel

import reliabkit as rk
from benchmarks import random_derivations
from reliabkit.papers import andalib, gupta, kumar, rani, yue

WEIBULL = rk.Weibull(shape=2, scale=3)
LAM, MU, TAU = sp.symbols("lambda mu tau", positive=True)


def arbitrary(letter):
    return rk.Arbitrary(transform=sp.Function(f"{letter}^*"), mean=sp.Symbol(f"m_{letter}", positive=True))


def in_order(derivation, given=()):
    """Each result in the model's own symbols, or with the `given` values, from the steps in order."""
    known = {symbol: sp.Float(value) for symbol, value in dict(given).items()}
    for step in derivation.steps:
        assert step.lhs not in known
        known[step.lhs] = step.rhs.xreplace(known).doit()
    return {name: known[symbol] for name, symbol in derivation.results.items()}


def by_name(derivation):
    return {step.lhs.name: step.rhs for step in derivation.steps}


def result(derivation, name):
    return derivation.values[derivation.results[name]]


@pytest.mark.parametrize("seed", range(40))
def test_random_models_give_the_solvers_numbers(seed):
    model = random_derivations.random_model(seed)
    derivation = random_derivations.derived(model)
    for name, answer in random_derivations.solved(model).items():
        close(result(derivation, name), answer, rtol=random_derivations.BOUND)

    known = set(derivation.values) - {step.lhs for step in derivation.steps}
    for step in derivation.steps:
        assert isinstance(step, sp.Eq) and step.lhs not in known and step.rhs.free_symbols <= known
        known.add(step.lhs)


@pytest.mark.parametrize("seed", range(10))
def test_random_models_with_speeds_give_the_solvers_numbers(seed):
    model = random_derivations.with_speeds(random_derivations.random_model(seed), seed)
    derivation = random_derivations.derived(model)
    for name, answer in random_derivations.solved(model).items():
        close(result(derivation, name), answer, rtol=random_derivations.BOUND)


@pytest.mark.parametrize("seed", [1, 3, 5, 8, 11, 14])
def test_scipy_finds_the_same_value_for_each_step(seed):
    """This shares nothing with our own quadrature. Double integrals are slow, so it takes only two."""
    model = random_derivations.random_model(seed)
    derivation = random_derivations.derived(model)
    times = [time for time in model.clocks.values() if isinstance(time, rk.Distribution)]
    corners = [time.mean * factor for time in times for factor in (0.5, 1, 1.5)]

    def value(formula, given):
        if isinstance(formula, sp.Integral):
            integrand, (variable, low, high) = formula.args
            low, high = value(low, given), value(high, given)
            ends = [low, *sorted(end for end in corners if low < end < high), high]

            def at(t):
                return value(integrand, given | {variable: t})

            return sum(integrate.quad(at, a, b, epsrel=1e-7)[0] for a, b in zip(ends, ends[1:], strict=False))
        if formula.is_Atom:
            return given[formula] if formula.is_Symbol else float(formula)
        known = {sp.Add: lambda *x: sum(x), sp.Mul: lambda *x: math.prod(x), sp.Pow: pow, sp.Min: min}
        known |= {sp.exp: math.exp, sp.gamma: math.gamma, sp.UnevaluatedExpr: float}
        operation = known.get(formula.func) or formula._imp_
        return operation(*[value(argument, given) for argument in formula.args])

    double = [step for step in derivation.steps if len(step.rhs.atoms(sp.Dummy)) == 2]
    for step in double[:2] + [step for step in derivation.steps if len(step.rhs.atoms(sp.Dummy)) < 2]:
        close(value(step.rhs, derivation.values), derivation.values[step.lhs], rtol=1e-5, atol=1e-7)


def test_kumars_steps_are_the_chapters():
    r1, r2 = sp.symbols("r_1 r_2", positive=True)
    model = kumar.system(
        main_failure_rate=r1,
        duplicate_failure_rate=r2,
        repairer_failure_rate=LAM,
        main_repair=arbitrary("g"),
        duplicate_repair=arbitrary("h"),
        treatment=arbitrary("a"),
    )
    derivation = rk.derive(
        model, time_in={"busy": kumar.DUPLICATE_BUSY}, events={"repairs": "duplicate repair"}
    )
    steps = by_name(derivation)
    p12, p14, p15, p30, p41, D1 = sp.symbols("p_12 p_14 p_15 p_30 p_41 D_1")
    mu = sp.symbols("mu_0:8")
    longer3, longer4 = sp.symbols("muprime_3 muprime_4")
    p48 = sp.Symbol("p_47^(8)")

    def same(name, chapters):
        return sp.expand(steps[name].xreplace({D1: steps["D_1"]}).doit() - chapters) == 0

    assert same("D_1", 1 - p12 * p30 - p14 * p41)
    assert same("N_1", mu[0] * (1 - p14 * p41) + mu[1] + p12 * (mu[2] + mu[3]) + p14 * mu[4])
    assert same("N_2", p12 * p30 * mu[0] + mu[1] + p12 * mu[2] + p12 * mu[3] + p14 * mu[4])
    # The chapter counts the repair in state 7 as part of the step from state 4.
    from_4 = longer4 + p48 * mu[7]
    assert same("D_2", p12 * p30 * mu[0] + mu[1] + p12 * mu[2] + p12 * longer3 + p14 * from_4 + p15 * mu[5])
    assert same("N_4", p12 + p15 + p14 * p48)
    assert steps["p_47^(8)"] == steps["p_48"]

    found, solved = in_order(derivation), rk.steady_state(model)
    assert sp.cancel(found["MTSF"] - rk.mtsf(model)) == 0
    assert sp.cancel(found["availability"] - solved.availability) == 0
    assert sp.cancel(found["busy"] - solved.probability(kumar.DUPLICATE_BUSY)) == 0
    assert derivation.values == {}


PAPERS = [andalib.system, yue.system, gupta.system, rani.system, lambda: rani.weibull_system(2), kumar.system]


@pytest.mark.parametrize("system", PAPERS)
def test_the_papers_need_no_integral_and_few_operations_in_a_step(system):
    model = system()
    derivation = rk.derive(model)
    close(result(derivation, "MTSF"), rk.mtsf(model), rtol=1e-10)
    close(result(derivation, "availability"), rk.steady_state(model).availability, rtol=1e-10)
    assert not any(step.rhs.has(sp.Integral) for step in derivation.steps)
    assert max(sp.count_ops(rhs) for name, rhs in by_name(derivation).items() if name[0] in "xvwn") <= 12


@pytest.mark.parametrize(
    "repair", [MU, rk.Deterministic(value=TAU), rk.Gamma(shape=2, scale=TAU), rk.Weibull(shape=2, scale=TAU)]
)
def test_a_model_of_symbols_is_derived_in_those_symbols(repair):
    derivation = rk.derive(parallel(3, LAM, repair))
    point = {LAM: 0.25, MU: 2.0, TAU: 1.5}
    found = in_order(derivation, point)
    numbers = 2.0 if repair == MU else rk.Deterministic(value=1.5)
    if isinstance(repair, rk.Gamma | rk.Weibull):
        numbers = type(repair)(shape=2, scale=1.5)
    close(found["MTSF"], rk.mtsf(parallel(3, 0.25, numbers)), rtol=1e-10)
    close(found["availability"], rk.steady_state(parallel(3, 0.25, numbers)).availability, rtol=1e-10)


def test_a_symbol_of_the_model_is_not_used_again():
    clashing = sp.symbols("mu_1 p_10 D_1", positive=True)
    rows = [(0, clashing[0], 1), (1, clashing[1], 0), (1, clashing[2], 2), (2, "repair", 0)]
    model = rk.Model(rows, initial=0, down={2}, clocks={"repair": 1})
    derivation = rk.derive(model)
    assert not {symbol.name for symbol in clashing} & set(by_name(derivation))
    assert sp.cancel(in_order(derivation)["MTSF"] - rk.mtsf(model)) == 0


def test_racing_clocks_with_symbols_give_integrals_that_evaluate():
    rows = [(2, "life", 1), (1, "repair", 2, ["life"]), (1, "life", 0), (0, "repair", 1)]

    def racing(scale):
        return rk.Model(
            rows, initial=2, down={0}, clocks={"life": rk.Gamma(shape=2, scale=scale), "repair": WEIBULL}
        )

    steps = by_name(rk.derive(racing(TAU)))
    expected = rk.embedded_chain(racing(4)).probability(1, 2)
    close(steps["p_12"].subs(TAU, 4).evalf(8), expected, rtol=1e-7)


def test_rates_that_happen_to_be_equal_give_the_derivative():
    rows = [(0, "first", 1), (1, "second", 2), (2, "third", 3), *[(n, "repair", n - 1) for n in (1, 2, 3)]]
    model = rk.Model(rows, initial=0, down={3}, clocks=dict(first=0.3, second=0.1, third=0.1, repair=WEIBULL))
    derivation = rk.derive(model)
    expected = 0.1 * integrate.quad(lambda t: t * np.exp(-0.1 * t) * WEIBULL.pdf(t), 0, 50)[0]
    close(derivation.values[sp.Symbol("p_11^(2)")], expected, rtol=1e-10)
    assert r"The formulas use $\gamma = \beta$" in derivation.to_latex()


@pytest.mark.parametrize("rate", [1e-12, 1e-6, 30])
@pytest.mark.parametrize(
    "repair", [rk.Weibull(shape=0.3, scale=1), stats.lomax(1.5), rk.Lognormal(mu=0, sigma=0.001)]
)
def test_rare_failures_and_awkward_repairs_keep_their_digits(rate, repair):
    model = parallel(3, rate, repair)
    derivation = rk.derive(model, time_in={"down": model.down})
    close(result(derivation, "MTSF"), rk.mtsf(model), rtol=1e-8)
    close(result(derivation, "down"), rk.steady_state(model).unavailability, rtol=1e-8)


def test_a_long_queue_is_not_listed_path_by_path():
    derivation = rk.derive(parallel(15, 0.02, WEIBULL))
    names = by_name(derivation)
    assert "p_1,14^[15]" in names and "p_13,14^(14,15)" in names


def test_a_move_that_can_never_win_is_left_out():
    rows = [(0, "life", 1), (0, "service", 0, ["life"]), (1, 1, 0)]
    clocks = {"life": rk.Uniform(low=2, high=3), "service": rk.Deterministic(value=1)}
    derivation = rk.derive(rk.Model(rows, initial=0, down={1}, clocks=clocks))
    assert result(derivation, "MTSF") == math.inf and result(derivation, "availability") == 1
    assert "never reached" in derivation.to_latex()


@pytest.mark.parametrize("first, availability", [("life", 0.5), ("service", 1)])
def test_fixed_clocks_that_are_due_together_keep_their_precedence(first, availability):
    rows = [(0, "life", 1), (0, "service", 0, ["life"]), (1, 1, 0)]
    clocks = dict.fromkeys(["life", "service"], rk.Deterministic(value=1))
    derivation = rk.derive(rk.Model(rows, initial=0, down={1}, clocks=clocks, precedence=[first]))
    close(result(derivation, "availability"), availability, rtol=1e-12)


def test_a_pause_is_no_obstacle_if_the_clock_never_resumes():
    def interrupted(restart):
        rows = [(0, LAM, 1), (1, "repair", 0), (1, LAM, 2), (2, 1, 3), (3, MU, 1, restart)]
        return rk.Model(rows, initial=0, down={2}, clocks={"repair": WEIBULL}, paused={"repair": {2, 3}})

    harmless = interrupted(["repair"])
    assert rk.derive(harmless).steps == rk.derive(harmless.replace(paused={})).steps
    with pytest.raises(rk.ModelError, match="'repair' is paused"):
        rk.derive(interrupted([]))


def test_a_system_that_ends_up_in_one_of_several_sets():
    rows = [("new", 1, "scrap"), ("new", 3, "up"), ("up", 0.1, "down"), ("down", "repair", "up")]
    model = rk.Model(
        rows, initial="new", down={"scrap", "down"}, clocks={"repair": rk.Deterministic(value=2)}
    )
    derivation = rk.derive(model, time_in={"scrapped": {"scrap"}}, events={"repairs": "repair"})
    found = [result(derivation, name) for name in derivation.results]
    close(found, [0.25 + 0.75 * 10, 0.75 * 10 / 12, 0.25, 0.75 / 12], rtol=1e-12)


def test_a_system_that_starts_down_and_one_with_no_repair():
    assert result(rk.derive(cold_standby(0.1, WEIBULL).replace(initial=0)), "MTSF") == 0
    derivation = rk.derive(rk.parallel(rk.Unit("lamp", mttf=10, count=2)))
    close([result(derivation, "MTSF"), result(derivation, "availability")], [15, 0], rtol=1e-12)


def test_blocks_and_fractions():
    pumps = rk.k_of_n(2, rk.Unit("pump", mttf=10, repair=WEIBULL, count=3))
    model = rk.assemble(pumps, crews=1)
    derivation = rk.derive(
        model, time_in={"busy": lambda state: state.in_repair() > 0}, symbols={"pump life": "nu"}
    )
    close(result(derivation, "busy"), 1 - rk.steady_state(model).probability({"all good"}), rtol=1e-10)
    assert str(by_name(derivation)["mu_0"]) == "1/(3*nu)"
    close(result(rk.derive(cold_standby(Fraction(1, 10), 2)), "MTSF"), 220, rtol=1e-12)


def test_the_chosen_symbols_are_used():
    derivation = rk.derive(cold_standby(0.1, WEIBULL), symbols={"life": "r_1", "repair": "h"})
    assert sp.latex(by_name(derivation)["p_12"]) == r"h^{*}{\left(r_{1} \right)}"
    assert derivation.values[sp.Symbol("r_1", positive=True)] == 0.1
    named = rk.derive(cold_standby(0.1, MU), symbols={"life": "lambda"})
    assert named.steps[0] == sp.Eq(LAM, sp.Rational(1, 10))


def with_an_expert(life, repair, speed):
    """A standby pair, in which a repair starts again when the system fails, at a greater speed."""
    rows = [(0, "life", 1), (1, "repair", 0), (1, "life", 2, "repair"), (2, "repair", 1)]
    clocks = {"life": life, "repair": repair}
    return rk.Model(rows, initial=0, down={2}, clocks=clocks, speeds={"repair": {2: speed}})


def test_a_general_clock_may_have_a_symbol_for_its_speed():
    speed, repair = sp.Symbol("c", positive=True), arbitrary("g")
    found = in_order(rk.derive(with_an_expert(LAM, repair, speed)))["availability"]
    ends = repair.transform(LAM)  # The chance that a repair ends before the next failure.
    up, down = 1 / LAM, (1 - ends) * repair.mean / speed
    assert sp.simplify(found - up / (up + down)) == 0


def test_a_speed_is_written_into_the_density():
    derivation = rk.derive(with_an_expert(0.1, WEIBULL, 2.5), symbols={"repair": "g"})
    assert "q_{21}(t) & = c_{1} g(c_{1} t)" in derivation.to_latex()


def services(first, second, chance):
    """A pump gets two services, which are due together. The second fails it with some chance."""
    rows = [("due", "life", "failed"), ("failed", 1, "due")]
    rows += [("due", "oil", "oiled"), ("oiled", "test", {"due": 1 - chance, "failed": chance})]
    rows += [("due", "test", "tested"), ("tested", "oil", {"due": 1 - chance, "failed": chance})]
    rows += [("oiled", "life", "failed"), ("tested", "life", "failed")]
    clocks = {"life": 0.1, "oil": rk.Deterministic(value=first), "test": rk.Deterministic(value=second)}
    return rk.Model(rows, initial="due", down={"failed"}, clocks=clocks)


def test_a_harmless_tie_of_symbols_needs_no_precedence():
    chance = sp.Symbol("p", positive=True)
    found = in_order(rk.derive(services(TAU, TAU, chance), events={"tests": "test"}), {TAU: 3, chance: 0.2})
    numbers = services(3, 3, 0.2)
    close(float(found["MTSF"]), rk.mtsf(numbers), rtol=1e-9)
    close(float(found["availability"]), rk.steady_state(numbers).availability, rtol=1e-9)
    close(float(found["tests"]), rk.steady_state(numbers).event_rate("test"), rtol=1e-9)


def test_a_count_that_hangs_on_a_harmless_tie_of_symbols_is_refused():
    with pytest.raises(rk.ModelError, match="it does change this count"):
        rk.derive(services(TAU, TAU, 0.2), entries={"oiled": {"oiled"}})


MODEL = cold_standby(0.1, WEIBULL)
TWO_FIXED = {"a": rk.Deterministic(value=TAU), "b": rk.Deterministic(value=MU)}
TIED = dict.fromkeys("ab", rk.Deterministic(value=TAU))


@pytest.mark.parametrize(
    "call, message",
    [
        (
            lambda: rk.derive(kumar.system(main_repair=WEIBULL, resume=True)),
            "state 4.*'main repair' is paused",
        ),
        (
            lambda: rk.derive(rk.parallel(rk.Unit("pump", life=WEIBULL, mttr=1, count=2))),
            "in state .*'pump life.*already running",
        ),
        (lambda: rk.derive(cold_standby(np.array([1, 2]), 1)), "sweep"),
        (lambda: rk.derive(birth_death(61, 1, 2)), "61 states, and the limit is 60"),
        (
            lambda: rk.derive(rk.series(*[rk.Unit(f"u{n}", mttf=n + 1) for n in range(40)])),
            "far more than 60",
        ),
        (
            lambda: rk.derive(
                rk.Model.from_generator(np.ones((50, 50)) - 50 * np.eye(50), initial=0, down={1})
            ),
            "2,450 moves",
        ),
        (
            lambda: rk.derive(rk.Model([(0, "a", 1), (0, "b", 2)], initial=0, clocks=TWO_FIXED)),
            "which is shorter",
        ),
        (
            lambda: rk.derive(rk.Model([(0, "a", 1), (0, "b", 2)], initial=0, clocks=TIED)),
            "In state 0 the fixed clocks 'a' and 'b' are due at the same instant",
        ),
        (
            lambda: rk.derive(MODEL.replace(speeds={"repair": {0: 2}})),
            "in state 0, entered from 1, 'repair' changes speed while it runs",
        ),
        (lambda: rk.derive(MODEL, symbols={"repair": "G"}), "give a small letter"),
        (lambda: rk.derive([1, 2]), "Expected a reliabkit.Model"),
        (lambda: rk.derive(MODEL, time_in={1, 2}), "`time_in` must be a dict"),
        (lambda: rk.derive(MODEL, time_in={"busy": {7}}), "Unknown state 7"),
        (lambda: rk.derive(MODEL, time_in={"MTSF": {1}}), "Two measures are called 'MTSF'"),
        (lambda: rk.derive(MODEL, events={"repairs": "repiar"}), "Did you mean 'repair'"),
        (lambda: rk.derive(MODEL, symbols={"lief": "x"}), "Did you mean 'life'"),
        (lambda: rk.derive(MODEL, symbols=["x"]), "`symbols` must be a dict"),
        (lambda: rk.derive(MODEL, symbols={"life": r"\input{x}%"}), "Give a letter"),
        (lambda: rk.derive(MODEL, symbols={"life": "t"}), "the variables"),
        (lambda: rk.derive(MODEL, symbols={"life": "g", "repair": "g"}), "can't share"),
        (lambda: rk.derive(cold_standby(0.1, MU), symbols={"life": "mu"}), "model's own"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rk.ModelError, match=message):
        call()


def test_steps_that_miss_the_solvers_answer_are_refused(monkeypatch):
    monkeypatch.setattr("reliabkit.derivation._write.mtsf", lambda model: rk.mtsf(model) * (1 + 1e-7))
    with pytest.raises(rk.ConvergenceError, match="for 'MTSF', and the solver gives"):
        rk.derive(MODEL)
