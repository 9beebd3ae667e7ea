"""The simulator of units and the solvers of an assembly check each other on seeded random systems."""

import numpy as np
import pytest

import reliabkit as rk
from benchmarks.random_blocks import Generator, by_units, compare
from reliabkit.model._inside import listed, system_of


@pytest.mark.filterwarnings("ignore:The simulated .* has a heavy tail")
@pytest.mark.parametrize("seed", range(25))
def test_exact_answers_lie_in_the_simulated_intervals(seed):
    verdict = compare(seed)
    assert verdict.disagreements == []
    assert verdict.agreed > verdict.refused


class FixedTimes(Generator):
    """Every time is a small whole number, so that ties are everywhere and nothing is left to chance."""

    def time(self, mean, may_be_fixed=False):
        return rk.Deterministic(value=int(self.rng.integers(mean, 2 * mean + 2)))

    def unit(self, name, is_spare, is_mended):
        return rk.Unit(name, life=self.time(3), repair=self.time(1), count=int(self.rng.choice([1, 1, 2])))


def course_of(run):
    failed = run.reward(lambda state: np.array([state.failed("a"), state.failed("b")]))
    return [run.availability.mean, run.failure_frequency.mean, *failed.mean]


@pytest.mark.parametrize("seed", range(20, 40))
def test_with_fixed_times_and_a_precedence_both_simulators_take_one_course(seed):
    rng = np.random.default_rng(seed)
    model = FixedTimes(rng, ageing=0).system(["a", "b"], may_have_models=False)
    system = system_of(model)
    model = model.replace(precedence=rng.permutation([*system.families, *system.causes]).tolist())
    by_states = rk.simulate(listed(system_of(model)), horizon=25.5, replications=2)
    assert course_of(by_units(model, 25.5, 2)) == pytest.approx(course_of(by_states), rel=1e-9, abs=1e-12)
