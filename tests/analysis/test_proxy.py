from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import raydesign
from raydesign.core.seeds import uniform_of
from raydesign.inference.surrogacy import _posterior
from raydesign.simulation.experiment import DataGenerator, run
from raydesign.simulation.potential_outcomes import PotentialOutcomes
from raydesign.spec.study import StudySpec
from tests.analysis.trials import ROLES
from tests.builders import problem_on, several_arms


def trial(direct=0.0, moved=1.0, link=0.3, size=2000):
    """The treatment moves the proxy where x is positive, and the outcome follows it noisily."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(size, 3)), columns=["x", "z", "w"])
    frame["arm"] = rng.integers(2, size=size)
    frame["early"] = rng.normal(moved * frame.arm * (0.1 + 0.3 * frame.x))
    return frame.assign(y=rng.normal(link * frame.early + direct * frame.arm))


def analysed(frame, folder, **options):
    found = raydesign.analyze(
        frame, **ROLES, scores=folder / "s.csv", features=list("xzw"), **options
    )
    return found, pd.read_csv(folder / "s.csv")


def test_the_evidence_is_the_normal_models_marginal_likelihood():
    rng = np.random.default_rng(0)
    terms, y, mean, root = (rng.normal(size=shape) for shape in ((9, 3), 9, 3, (3, 3)))
    prior = root @ root.T
    marginal = multivariate_normal(terms @ mean, np.eye(9) + terms @ prior @ terms.T)
    expected = marginal.logpdf(y) - multivariate_normal(np.zeros(9)).logpdf(y)
    assert _posterior(terms.T @ terms, terms.T @ y, mean, prior)[0] == pytest.approx(expected)


def test_a_right_proxy_shapes_the_model_and_no_effect(tmp_path):
    frame, saved = trial(), tmp_path / "policy.json"
    (plain, _), (found, scores) = (
        analysed(frame, tmp_path, **options)
        for options in ({}, {"proxy": "early", "policy": saved})
    )
    assert (found.proxy.verdict, found.proxy.n) == ("agrees", len(frame))
    assert found.proxy.correlation == pytest.approx(0.3 / np.hypot(1, 0.3), abs=0.05)
    assert found.policy.rests_on_proxy
    assert found.ate == plain.ate
    assert np.polyfit(frame.x, scores.uplift, 1)[0] == pytest.approx(0.09, rel=0.4)
    assert raydesign.Policy.load(saved).score(frame).uplift.to_numpy() == pytest.approx(
        scores.uplift
    )


@pytest.mark.parametrize(
    ("world", "verdict"),
    [({"direct": -0.4}, "disagrees"), ({"link": 0}, "unrelated"), ({"moved": 0}, "unmoved")],
)
def test_a_proxy_that_fails_a_criterion_has_no_say(world, verdict, tmp_path):
    frame = trial(**world, size=4000)
    (_, plain), (found, scores) = (analysed(frame, tmp_path, proxy=p) for p in (None, "early"))
    assert (found.proxy.verdict, found.proxy.trust) == (verdict, 0)
    assert not found.policy.rests_on_proxy
    assert scores.uplift.equals(plain.uplift)


def test_the_proxys_sign_and_unit_are_learned(tmp_path):
    frame = trial()
    _, scores = analysed(frame, tmp_path, proxy="early")
    _, turned = analysed(frame.assign(early=5 - 100 * frame.early), tmp_path, proxy="early")
    assert np.polyfit(scores.uplift, turned.uplift, 1) == pytest.approx([1, 0], abs=0.1)
    assert scores.uplift.corr(turned.uplift) > 0.98


@pytest.mark.parametrize(("direct", "verdict"), [(0, "agrees"), (-0.2, "disagrees")])
def test_many_treatments_that_are_alike_count_as_one(direct, verdict):
    rng, size = np.random.default_rng(0), 40_000
    frame = pd.DataFrame({"arm": rng.integers(20, size=size)})
    frame["early"] = rng.normal(0.1 * (frame.arm > 0))
    frame["y"] = rng.normal(0.8 * frame.early + direct * (frame.arm > 0))
    found = raydesign.analyze(frame, **ROLES, arms="all", control="0", proxy="early")
    assert found.proxy.verdict == verdict


class Early(PotentialOutcomes):
    def further(self, rows, arms, batches, seed):
        chance = rows.truth[np.arange(len(arms)), arms]
        return 1.0 * (uniform_of(seed + 1, rows.number) < chance)[:, None]


@pytest.mark.parametrize("goal", ["erupt", "best"])
def test_batches_adapt_to_the_proxy_before_any_outcome_is_in(goal):
    rows = several_arms([0.2, 0.19, 0.0, -0.05])
    problem, pool = problem_on(rows, 2000, goal)
    generator = DataGenerator(problem, pool, rows, Early(late=5))
    spec = StudySpec(goal=goal, arms=list("abcde"), outcome_type="binary")
    plain, adapted = (
        np.isin(run(generator, replace(spec, proxy=proxy), [1000] * 2)[0].sample.arm[1000:], [1, 2])
        for proxy in (None, "early")
    )
    assert plain.mean() == pytest.approx(0.4, abs=0.02)
    assert adapted.mean() > 0.7
