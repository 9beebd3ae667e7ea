"""What all the refinements of a method would miss alike, held against something that doesn't share it."""

import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats
from systems import close, cold_standby, parallel

import reliabkit as rk
from benchmarks import blind_spots
from reliabkit.solvers.markov import relaxation, sparse, uniformisation
from reliabkit.solvers.markov.refinement import Flows

YEAR = 8760.0


def unit(life, repair):
    rows = [("up", "life", "down"), ("down", "repair", "up")]
    return rk.Model(rows, initial="up", down={"down"}, clocks={"life": life, "repair": repair})


def narrow(median, sigma):
    return rk.Lognormal(mu=math.log(median), sigma=sigma)


class Mixture(rk.Distribution):
    """A user's own distribution: `rare` with some chance, and otherwise `usual`. It declares no corners."""

    def __init__(self, usual, rare, chance):
        self.usual, self.rare, self.chance = usual, rare, chance

    def blend(self, measure):
        return (1 - self.chance) * measure(self.usual) + self.chance * measure(self.rare)

    def pdf(self, t):
        return self.blend(lambda part: 0 * t if isinstance(part, rk.Deterministic) else part.pdf(t))

    def cdf(self, t):
        return self.blend(lambda part: part.cdf(t))


@pytest.mark.parametrize("case", blind_spots.KINDS.values())
@pytest.mark.parametrize("seed", range(3))
def test_seeded_narrow_features(case, seed):
    assert blind_spots.share_of_bound(case, seed) < 1


class TestInversion:
    """Every short sum blurs what is brief beside t."""

    @pytest.mark.parametrize("repair_rate", [1, 60])
    def test_a_short_outage_after_a_fixed_life(self, repair_rate):
        # One mean repair after the failure, the blurred step even has no slope to show.
        repairs = np.array([0.1, 1])
        result = rk.transient(unit(rk.Deterministic(value=YEAR), repair_rate), YEAR + repairs / repair_rate)
        close(result.unavailability, np.exp(-repairs), rtol=0, atol=1e-4)

    def test_a_rare_pulse_with_no_jump(self):
        chance, width = 1e-3, 1e-3
        rows = [("new", 1e6 * chance, "prone"), ("new", 1e6 * (1 - chance), "sound")]
        rows += [("prone", "life", "down"), ("down", 2 / width, "sound")]
        life = rk.Uniform(low=YEAR, high=YEAR + width)
        model = rk.Model(rows, initial="new", down={"down"}, clocks={"life": life})
        # The pulse is delayed by the time in "new", whose transform at -2 / width is this.
        delay = 1e6 / (1e6 - 2 / width)
        exact = chance / 2 * (1 - delay * math.exp(-1))
        close(rk.transient(model, YEAR + width / 2).unavailability, exact, rtol=0, atol=1e-6)

    def test_a_skewed_step_at_its_mean_is_not_at_half_its_height(self):
        life = rk.Weibull(shape=1e6, scale=YEAR)
        close(rk.reliability(unit(life, 1), life.mean), life.sf(life.mean), rtol=0, atol=1e-6)

    def test_a_time_just_past_a_corner_is_not_taken_for_the_corner(self):
        life, time = rk.Uniform(low=YEAR - 1, high=YEAR + 1), YEAR - 1 + 3e-5
        close(rk.reliability(unit(life, 1), time), life.sf(time), rtol=0, atol=1e-6)

    def test_a_pulse_too_short_to_resolve_is_refused(self):
        model = unit(rk.Deterministic(value=YEAR), 1e8)
        with pytest.raises(rk.ConvergenceError, match="'life' takes 8760.*'down' takes 1e-08.*simulate"):
            rk.transient(model, YEAR + 1e-8)

    def test_two_narrow_modes_keep_an_oscillation_alive(self):
        # A cycle takes 1 or 2, so outages still fall near whole times: the unavailability is 0.16, not 1/15.
        life = Mixture(stats.norm(0.9, 1e-3), stats.norm(1.9, 1e-3), 0.5)
        model = unit(life, rk.Deterministic(value=0.1))
        with pytest.raises(rk.ConvergenceError, match="oscillates"):
            rk.transient(model, 39_999.95)
        close(rk.transient(model, 1e8).unavailability, 1 / 15, rtol=0, atol=1e-4)


class TestCollocation:
    """However a panel is halved, no node lies in the last half per cent at either end."""

    def test_a_race_that_is_decided_before_the_first_node(self):
        first, second = narrow(YEAR, 1e-4), narrow(YEAR + 1, 1e-4)
        race = rk.Model([(0, "a", 1), (0, "b", 2)], initial=0, clocks={"a": first, "b": second})
        upset = special.ndtr((first.mu - second.mu) / math.hypot(first.sigma, second.sigma))
        close(rk.steady_state(race).probability([2]), upset, rtol=1e-9)

    @pytest.mark.parametrize("offset", [0.998, 1.002])
    def test_a_rare_far_mode_beside_the_end_of_a_panel(self, offset):
        chance, means_away = 5e-11, offset * 2**20  # Panels end at the mean times powers of 2.
        far = means_away / (1 - chance * means_away)
        life = Mixture(rk.Gamma(shape=2, scale=0.5), narrow(far, 1e-4), chance)
        close(rk.mtsf(unit(life, 1)), life.blend(lambda part: part.mean), rtol=1e-9)


#: Repairs with a narrow mode, a gap or an atom that no node of a first mesh falls on.
HIDDEN_MODES = {
    "a spike within the body": (rk.Uniform(low=1.5, high=1.5001), 1e-4),
    "a spike beyond a gap": (rk.Uniform(low=300, high=300.01), 0.3),
    "a rare spike beyond a gap": (rk.Uniform(low=300, high=300.01), 5e-11),
    "an atom": (rk.Deterministic(value=0.8), 1e-3),
    "a rare atom far out": (rk.Deterministic(value=500), 1e-9),
}


@pytest.mark.parametrize(("rare", "chance"), HIDDEN_MODES.values(), ids=HIDDEN_MODES)
def test_a_users_hidden_mode_against_the_cold_standby_formula(rare, chance):
    repair, failure_rate = Mixture(rk.Gamma(shape=2, scale=0.5), rare, chance), 0.01
    mean = repair.blend(lambda part: part.mean)
    in_time = repair.blend(lambda part: part.laplace(failure_rate))
    exact = 1 - 1 / (in_time + failure_rate * mean)
    close(rk.steady_state(cold_standby(failure_rate, repair)).unavailability, exact, rtol=1e-9)


@pytest.mark.parametrize(("root", "sigma"), [(1, 1e-2), (1.002, 1e-9), (1 - 3e-7, 1e-9), (1 + 3e-7, 1e-9)])
def test_a_narrow_repair_of_many_machines_against_the_formula_of_takacs(root, sigma):
    """Under one clock, panels end where the root of the mean number of events is whole."""
    machines, failure_rate = 40, 1e-3
    event_rate = 1.001 * (machines - 1) * failure_rate
    repair = narrow(root**2 / event_rate, sigma)
    normals, weights = special.roots_hermitenorm(20)
    times = np.exp(repair.mu + sigma * normals)
    series = product = 1.0
    for k in range(1, machines):
        transform = np.average(np.exp(-k * failure_rate * times), weights=weights)
        product *= (1 - transform) / transform
        series += math.comb(machines - 1, k) * product
    idle = 1 / (1 + machines * failure_rate * repair.mean * series)
    close(rk.steady_state(parallel(machines, failure_rate, repair)).probability([0]), idle, rtol=1e-9)


class TestLaplaceTransforms:
    """Two rules that both step over a narrow peak would agree on 0."""

    @pytest.mark.parametrize("s", [1e-4, 1e-2])
    @pytest.mark.parametrize("shape", [50, 1000])
    def test_a_narrow_weibull_against_its_moments(self, shape, s):
        with mp.workdps(120):
            moments = (mp.gamma(1 + mp.mpf(n) / shape) for n in range(600))
            exact = mp.fsum(mp.mpf(-s * YEAR) ** n / mp.factorial(n) * m for n, m in enumerate(moments))
        close(rk.Weibull(shape=shape, scale=YEAR).laplace(s), exact, rtol=1e-10)

    def test_a_peak_that_no_rule_finds_is_refused(self):
        with pytest.raises(rk.ConvergenceError, match="did not converge"):
            narrow(YEAR, 1e-8).laplace(1e-4)


class TestMarkovChains:
    """A chain whose halves hardly communicate looks settled long before it is."""

    def test_stepping_does_not_stop_on_a_plateau(self, monkeypatch):
        monkeypatch.setattr(uniformisation, "DENSE", 0)
        leak, time = 1e-15, 5000.0
        rows = [((half, k), 1.0, (half, 1 - k)) for half in "ab" for k in (0, 1)]
        rows += [((half, k), leak, (other, k)) for half, other in ("ab", "ba") for k in (0, 1)]
        model = rk.Model(rows, initial=("a", 0), down={("b", 0), ("b", 1)})
        close(rk.transient(model, time).unavailability, -math.expm1(-2 * leak * time) / 2, rtol=1e-12)

    def test_the_series_is_not_cut_before_the_last_state_is_reached(self, monkeypatch):
        monkeypatch.setattr(uniformisation, "DENSE", 0)
        stages = 150
        path = rk.Model([(n, 1.0, n + 1) for n in range(stages)], initial=0, down={stages})
        exact = mp.gammainc(stages, 0, 2, regularized=True)
        close(rk.transient(path, 2).unavailability, exact, rtol=1e-12)

    @pytest.mark.parametrize("solver", [sparse, relaxation])
    def test_a_small_residual_is_not_taken_for_a_small_error(self, solver):
        def two_rings(leak):
            """Equal weights balance every state to within `leak`, but the true ones differ threefold."""
            source = np.array([0, 1, 2, 3, 4, 5, 0, 3])
            target = np.array([1, 2, 0, 4, 5, 3, 3, 0])
            return Flows(6, source, target, np.array([1.0] * 6 + [3 * leak, leak]))

        weights = solver.stationary_weights(two_rings(0.1))
        close(weights[3] / weights[0], 3, rtol=1e-12)
        for leak in 1e-13, 1e-16, 1e-20:
            weights = solver.stationary_weights(two_rings(leak))
            assert weights is None or weights[3] / weights[0] == pytest.approx(3, rel=1e-12)


class TestDecisions:
    """Long steps pass over a ripple, and a scan passes over a narrow dip."""

    def test_the_trend_of_a_ripple_is_not_taken_for_its_slope(self):
        rows = [("up", 0.2, "down"), ("up", "test", "up"), ("down", "test", "up")]
        model = rk.Model(rows, initial="up", down={"down"}, clocks={"test": rk.Deterministic(value=1)})

        def downtime(time):
            return rk.transient(model, time).downtime

        unavailability = -math.expm1(-0.2 * 0.25)
        close(rk.sensitivities(downtime, {"time": 1e5 + 0.25})["time"], unavailability, rtol=1e-6)
        with pytest.raises(rk.ConvergenceError, match="fine ripple"):
            rk.sensitivities(downtime, {"time": 1e7 + 0.25})

    def test_a_narrow_wiggle_is_not_taken_for_no_effect(self):
        def wiggle(x):
            return 1 + (x - 1) * math.exp(-(((x - 1) / 1e-4) ** 2))

        with pytest.raises(rk.ConvergenceError, match="fine ripple"):
            rk.sensitivities(wiggle, {"x": 1.0})

    @pytest.mark.parametrize("centre", [1.51, 1.64, 1.98])
    def test_the_deepest_dip_wins_though_the_scan_shows_only_its_edge(self, centre):
        def cost(x):
            broad = (x - 1.2) ** 2
            deep = (abs(x - centre) / 0.02) * 11 - 10
            return min(broad, deep)

        close(rk.optimum(cost, 1, 2).choice, centre, rtol=1e-8)

    def test_two_crossings_between_points_of_the_scan_are_refused_and_not_guessed(self):
        with pytest.raises(rk.ModelError, match="at all 33 points tried"):
            rk.break_even(lambda x: (x - 1.51) * (x - 1.52), 1, 2)
