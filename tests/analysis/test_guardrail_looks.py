from dataclasses import dataclass, replace

import numpy as np
import pytest

from raydesign.analysis.interim import analyst_for, run_with_rule
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.rows import Rows
from raydesign.core.seeds import uniform_of
from raydesign.simulation.experiment import DataGenerator, run
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.spec.study import AnalysisSpec, StudySpec
from tests.builders import problem_on, several_arms

BATCHES, PEOPLE = [600] * 10, 100_000


@dataclass(frozen=True)
class Quitting(PotentialOutcomes):
    rates: tuple = ()

    def further(self, rows, arms, batches, seed):
        return 1.0 * (uniform_of(seed + 1, rows.number) < np.array(self.rates)[arms])[:, None]


def study(means, rates, margin=0.04, **options):
    blank = np.zeros((PEOPLE, 0), np.float32), np.zeros(PEOPLE, np.int32)
    rows = Rows(np.arange(PEOPLE), *blank, truth=np.tile(means, (PEOPLE, 1)), arms=len(means))
    stated = {"arms": list("cabd"[: len(means)]), "guardrail": {"quit": margin}} | options
    spec = StudySpec(outcome_type="binary", budget=sum(BATCHES), **stated)
    pool = Pool.in_memory(rows, 1)
    problem = Problem(spec.goal, "binary", spec.budget, pool.cells, pool.candidates)
    generator = DataGenerator(problem, pool, rows[:10], Quitting(rates=rates))
    data, _ = run_with_rule(generator, spec, BATCHES)
    return data, analyst_for(data, AnalysisSpec()).analysis()


def test_a_breach_stops_a_study_that_has_no_stopping_rule():
    data, found = study([0.2, 0.4], (0.05, 0.25))
    assert (found.decision.stop, found.decision.reason, found.decision.arm) == (
        True,
        "guardrail",
        None,
    )
    assert len(data.sample) <= 1200
    assert (found.interval, found.policy.action) == ("anytime", "c")


@pytest.mark.parametrize("design", ["auto", "rct"])
def test_a_breach_closes_that_arm_and_the_others_go_on(design):
    data, found = study([0.2, 0.4, 0.3], (0.05, 0.25, 0.05), design=design)
    assert set(data.sample.arm[1800:]) == {0, 2}
    assert len(data.sample) == sum(BATCHES)
    assert found.guardrails["quit"] == {"a": "breached", "b": "holds"}
    assert found.effects["a"].low < 0.2 < found.effects["a"].high
    assert found.policy.action == "b"


def test_a_stop_for_benefit_waits_until_the_guardrail_holds():
    data, found = study([0.2, 0.5], (0.05, 0.05), 0.025, stop_early=True, effect=[0.04])
    assert [look.enrolled for look in found.looks] == [600]
    assert 600 < len(data.sample) < sum(BATCHES)
    assert (found.decision.reason, found.decision.arm) == ("benefit", "a")
    assert found.guardrails["quit"] == {"a": "holds"}


@pytest.mark.parametrize("rule", [{"stop_early": True}, {"goal": "best"}])
def test_a_winner_that_then_breaches_gives_way_to_the_next(rule):
    data, found = study([0.2, 0.8, 0.5], (0.1, 0.18, 0.1), effect=[0.04], **rule)
    assert found.looks[0].arm == 1
    assert data.conduct.guardrail_looks[0].verdicts["quit"][0] == "unclear"
    assert found.guardrails["quit"]["a"] == "breached"
    assert found.decision.arm == found.policy.action == found.best.label == "b"


@pytest.mark.parametrize(("value", "verdict"), [(0, "holds"), (1, "unclear")])
def test_no_event_so_far_can_hold_but_a_list_of_events_alone_cannot(value, verdict):
    data, _ = study([0.2, 0.2], (0, 0))
    further = np.where(data.sample.batch < 5, value, np.nan)[:, None]
    data = replace(data, sample=replace(data.sample, further=further))
    assert analyst_for(data, AnalysisSpec()).guardrails == {"quit": {"a": verdict}}


def test_control_keeps_half_its_share_where_the_goal_would_starve_it():
    rows = several_arms([0.3, 0.3])
    generator = DataGenerator(*problem_on(rows, 2000, "erupt"), rows, Quitting(rates=(0.1,) * 3))
    plain, guarded = (
        run(generator, StudySpec(arms=list("cab"), guardrail=each), [1000] * 2)[0].sample.arm[1000:]
        for each in (None, {"quit": 0.01})
    )
    assert [np.mean(plain == 0), np.mean(guarded == 0)] == pytest.approx(
        [0.2 / 3, 0.5 / 3], abs=0.01
    )
