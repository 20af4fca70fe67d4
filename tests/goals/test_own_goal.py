import sys

import numpy as np
import pytest

import raydesign
from raydesign.core.arms import Costs
from raydesign.designs.auto import Auto
from raydesign.designs.base import DesignSettings
from raydesign.goals.base import Goal
from raydesign.goals.registry import goal_named
from raydesign.inference.benchmark import Benchmark
from raydesign.inference.test_set import TestSet
from raydesign.simulation.enrolment import simulate
from tests.builders import TRIAL, population, problem_on, trial_frame
from tests.processes import run

OWN = "tests.goals.own:TopTenth"


def test_auto_follows_it():
    def in_upper_half(goal):
        problem, pool = problem_on(population(20_000), 2000, goal)
        run = simulate(Auto(problem, DesignSettings()), problem, pool, 0)
        return np.mean(run.sample.cell >= 4)

    assert in_upper_half(OWN) > 1.5 * in_upper_half("ate")


def test_the_jackknife_that_it_inherits_agrees_with_a_closed_form():
    benchmark = Benchmark.from_rows(population(truth=False))
    test, erupt = TestSet(benchmark, benchmark.effects, Costs.same(0.05, 2)), goal_named("erupt")
    uplift = test.features[:, :1].astype(float)
    assert Goal.changes(erupt, uplift, test) == pytest.approx(erupt.changes(uplift, test), abs=1e-9)


def test_it_gets_a_verdict_and_its_folder_opens_without_it(trial_file, tmp_path, local_ray):
    options = {"learners": ["linear"], "sizes": [200], "trials": 20, "resolution": 3, "cost": 0.0}
    results = raydesign.compare(trial_file, **TRIAL, goal=OWN, out=tmp_path, **options)
    assert results.failures.empty
    assert (results.summary.query("metric == 'TopTenth'")["mean"] > 0.01).all()
    assert results.savings.saving.notna().all()
    script = "import raydesign, sys; print(raydesign.Results('.')); print(*sys.modules)"
    *printed, modules = run(sys.executable, "-c", script, cwd=tmp_path).stdout.splitlines()
    assert printed == str(results).splitlines()
    assert not {"ray", "tests.goals.own", "numba"} & set(modules.split())


def test_a_live_study_runs_on_it(tmp_path, local_ray):
    people = trial_frame()
    study = raydesign.Study.create(
        tmp_path / "s", people, goal=OWN, budget=600, features=["x"], resolution=8, seed=0
    )
    first = study.assign(300)
    study.record(first.merge(people, on="id"), outcome="y")
    assert study.assign(300).cell.mean() > first.cell.mean() + 0.5
    assert study.analyze().n == 300


def test_nothing_but_a_goal_is_called_by_a_goal_s_name():
    with pytest.raises(raydesign.RaydesignError, match="not a subclass"):
        goal_named("sys:exit")
