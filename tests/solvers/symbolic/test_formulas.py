"""Formulas, against ones derived by hand and against the numerical solvers."""

import pytest
import sympy as sp
from systems import close, cold_standby, parallel, random_rows

import reliabkit as rk

rate, mu, n, p = sp.symbols("lambda mu n p", positive=True)
g = sp.Function("g")
ANY = rk.Arbitrary(transform=g, mean=n)


def same(first, second):
    assert sp.simplify(first - second) == 0


def test_exponential_cold_standby():
    model = cold_standby(rate, mu)
    result = rk.steady_state(model)
    assert result.unavailability == rate**2 / (rate**2 + rate * mu + mu**2)
    assert result.mean_down_time == 1 / mu
    assert rk.mtsf(model) == (2 * rate + mu) / rate**2
    same(result.profit(revenue=p, event_costs={"repair": n}), (p - n * rate) * result.availability)
    assert model.generator()[1, 1] == -rate - mu


def test_general_cold_standby():
    model = cold_standby(rate, ANY)
    same(rk.steady_state(model).availability, 1 / (rate * n + g(rate)))
    same(rk.mtsf(model), (2 - g(rate)) / (rate * (1 - g(rate))))
    chain = rk.embedded_chain(model)
    assert (chain.probability(1, 2), chain.mean_sojourn(1), chain.mean_sojourn(2)) == (g(rate), n, 1 / rate)
    same(chain.time_in(1, [1]), (1 - g(rate)) / rate)


def queue(arrival, service):
    rows = [(k, arrival, k + 1) for k in range(4)] + [(k, "service", k - 1) for k in range(1, 5)]
    return rk.Model(rows, initial=0, down={4}, clocks={"service": service})


def inspected(life, inspection):
    rows = [(0, life, 1), (1, 2, 0), (1, 0.5, 2), (2, "inspection", 0)]
    rows += [(0, "inspection", 0), (1, "inspection", {0: 0.25, 1: 0.75})]
    return rk.Model(rows, initial=0, down={2}, clocks={"inspection": inspection})


@pytest.mark.parametrize("build", [queue, inspected, lambda life, repair: parallel(3, life, repair)])
@pytest.mark.parametrize(
    "time",
    [rk.Weibull(shape=0.7, scale=2), rk.Deterministic(value=2), rk.InverseGaussian(mean=2, shape=1)],
    ids=repr,
)
def test_a_formula_evaluates_to_the_numerical_answer(build, time):
    formulas, numbers = build(rate, time), build(0.3, time)
    found = [rk.steady_state(formulas).unavailability, rk.mtsf(formulas)]
    expected = [rk.steady_state(numbers).unavailability, rk.mtsf(numbers)]
    close([float(formula.subs(rate, 0.3)) for formula in found], expected, rtol=1e-9)


def test_equal_rates_give_derivatives_of_the_transform():
    formula = rk.mtsf(queue(rate, ANY))
    assert formula.has(sp.Derivative)
    same(formula.replace(g, lambda s: mu / (mu + s)).doit().subs(n, 1 / mu), rk.mtsf(queue(rate, mu)))


def test_symbolic_branches_and_several_closed_classes():
    model = rk.Model([(0, rate, {1: p, 2: 1 - p}), (2, mu, 3), (3, mu, 2), (0, 0, 4)], initial=0, down={1})
    limit = rk.steady_state(model).probabilities
    assert (limit[0], limit[1], limit[4]) == (0, p, 0)
    same(limit[2], (1 - p) / 2)
    assert rk.mtsf(model) == sp.oo


def test_a_factor_that_is_hidden_in_a_rate_is_cancelled():
    a, b, c = sp.symbols("a b c", positive=True)
    model = rk.Model([(0, sp.expand((a + b) * (a + c)), 1), (1, a + b, 0)], initial=0, down={1})
    assert rk.steady_state(model).unavailability == (a + c) / (a + c + 1)


def test_a_symbol_as_a_distribution_parameter():
    model = cold_standby(sp.Rational(1, 10), rk.Deterministic(value=n))
    same(rk.steady_state(model).availability, 1 / (n / 10 + sp.exp(-n / 10)))
    weibull = rk.mtsf(cold_standby(0.1, rk.Weibull(shape=2, scale=n)))
    close(float(weibull.subs(n, 3)), 54.2014737414, rtol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_random_chain_in_three_symbols(seed):
    rows, values = random_rows(seed), {rate: sp.Rational(1, 3), mu: 2, n: 5}
    symbolic = [(i, [rate, mu, n][k % 3], j) for k, (i, _, j) in enumerate(rows)]
    numeric = [(i, float(values[symbol]), j) for i, symbol, j in symbolic]
    for measure in rk.mtsf, lambda model: rk.steady_state(model).unavailability:
        formula = measure(rk.Model(symbolic, initial=0, down={5}))
        close(formula.subs(values), measure(rk.Model(numeric, initial=0, down={5})), rtol=1e-14)


def test_a_formula_that_is_too_big_is_refused_at_a_limit_that_can_be_raised():
    def complete(size):
        pairs = [(i, j) for i in range(size) for j in range(size) if i != j]
        return rk.Model([(i, sp.Symbol(f"q{i}_{j}"), j) for i, j in pairs], initial=0, down={1})

    with pytest.raises(rk.ModelError, match="max_terms=2,000"):
        rk.steady_state(complete(9))
    with pytest.raises(rk.ModelError, match="max_terms=10 "):
        rk.steady_state(complete(4), max_terms=10)
    above, below = sp.fraction(rk.steady_state(complete(4), max_terms=200).unavailability)
    assert (len(above.args), len(below.args)) == (16, 64)  # the rooted spanning trees of four states


def test_what_has_no_formula_is_refused():
    with pytest.raises(rk.ModelError, match="one non-exponential clock at a time"):
        rk.steady_state(cold_standby(rk.Weibull(shape=2, scale=1), ANY))
    with pytest.raises(rk.ModelError, match="needs numbers"):
        rk.transient(cold_standby(rate, 1), 1)
    with pytest.raises(rk.ModelError, match="needs numbers"):
        rk.simulate(cold_standby(1, ANY), horizon=1)


@pytest.mark.parametrize(
    ("first", "second"),
    [(1 / 3, 2 / 3), (0.1234567891234567, 1 - 0.1234567891234567), (p / (p + n), n / (p + n))],
)
def test_rates_that_are_equal_but_written_differently(first, second):
    def model(c, branches):
        rows = [(0, 1, 1), (1, c, branches), (2, c, 3)] + [(state, "r", 0) for state in (1, 2, 3, 4)]
        return rk.Model(rows, initial=0, down={3}, clocks={"r": rk.Deterministic(value=1)})

    formula = sp.lambdify([rate, p, n], rk.mtsf(model(rate, {2: first, 4: second})))
    chance = float(sp.S(first).subs({p: 1, n: 2}))
    close(formula(1.0, 1.0, 2.0), rk.mtsf(model(1.0, {2: chance, 4: 1 - chance})), rtol=1e-10)


def test_a_transform_without_a_closed_form_can_be_differentiated():
    def model(life):
        rows = [(2, life, 1), (1, "1st-repair", 2), (1, life, 0)]
        return rk.Model(rows, initial=2, down={0}, clocks={"1st-repair": rk.Weibull(shape=2, scale=3)})

    slope = sp.lambdify(rate, rk.mtsf(model(rate)).diff(rate))(0.1)
    close(slope, rk.sensitivities(lambda life: rk.mtsf(model(life)), {"life": 0.1})["life"], rtol=1e-6)
