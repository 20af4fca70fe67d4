from dataclasses import replace

import numpy as np
import pytest
import xgboost
from scipy.special import logit
from scipy.stats import ttest_ind
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from raydesign.core.errors import NotApplicableError
from raydesign.core.sample import Sample
from raydesign.inference.glm import fit_glm
from raydesign.learners import boosted
from raydesign.learners.metalearners import EstimatorLearner
from raydesign.learners.registry import learner_named
from tests.builders import population, problem_on

FOREST = make_pipeline(StandardScaler(), RandomForestClassifier(5, min_samples_leaf=200))
UPLIFT = ["auto", "t", "s", "cell", "risk", "linear"]


def everybody(rows, outcome_type="binary"):
    half = np.full(len(rows), 0.5)
    sample = Sample(
        rows.features, rows.cell, rows.arm, rows.outcome, np.zeros(len(rows), int), half, half
    )
    return sample, problem_on(rows, len(rows), outcome_type=outcome_type)[0]


def uplift(learner, sample, problem, rows, seed=0):
    learner = learner_named(learner) if isinstance(learner, str) else learner
    return learner.fit(sample, problem, np.random.default_rng(seed)).predict(
        rows.features, rows.cell
    )


@pytest.mark.parametrize("name", [name for name in UPLIFT if name != "risk"])
@pytest.mark.parametrize("outcome_type", ["binary", "continuous"])
def test_it_finds_a_strong_uplift(name, outcome_type):
    rows = population(12_000, outcome_type=outcome_type)
    truth = rows.truth @ [-1, 1]
    assert (
        np.mean((uplift(name, *everybody(rows, outcome_type), rows) - truth) ** 2)
        < 0.3 * truth.var()
    )


@pytest.mark.parametrize("name", [*UPLIFT, EstimatorLearner(FOREST)])
def test_the_seed_reaches_it_and_missing_outcomes_are_left_out(name):
    rows = population(1500)
    sample, problem = everybody(rows)
    lost = np.arange(1500) % 3 == 0
    with_gaps = replace(sample, outcome=np.where(lost, np.nan, sample.outcome))
    assert np.array_equal(
        uplift(name, with_gaps, problem, rows), uplift(name, sample[~lost], problem, rows)
    )


@pytest.mark.parametrize("name", [*UPLIFT, EstimatorLearner(FOREST)])
@pytest.mark.parametrize(("size", "events"), [(200, 0), (200, 1), (4, 1)])
def test_it_fits_with_hardly_any_events(name, size, events):
    rows = replace(
        population(size), arm=np.arange(size) % 2, outcome=1.0 * (np.arange(size) < events)
    )
    predicted = uplift(name, *everybody(rows), rows)
    assert np.all(np.abs(predicted) <= (1 if events else 0))


@pytest.mark.parametrize("name", UPLIFT)
def test_a_sample_without_one_arm_is_refused(name):
    rows = population(100)
    sample, problem = everybody(rows)
    with pytest.raises(NotApplicableError, match="both arms"):
        uplift(name, sample[sample.arm == 1], problem, rows)


@pytest.mark.parametrize("name", UPLIFT)
def test_predictions_follow_the_outcomes_units(name):
    rows = population(1500, outcome_type="continuous")
    plain = uplift(name, *everybody(rows, "continuous"), rows)
    tiny = uplift(name, *everybody(replace(rows, outcome=rows.outcome / 2**20), "continuous"), rows)
    np.testing.assert_allclose(tiny * 2**20, plain, atol=1e-4)


@pytest.mark.parametrize("binary", [True, False])
def test_steps_predict_what_xgboost_does(binary):
    rows = population(3000, outcome_type="binary" if binary else "continuous")
    trees = boosted.fit_trees(rows.features, rows.outcome, binary, 1, np.random.default_rng(0))
    steps = boosted.Steps.of(trees, logit(rows.outcome.mean()) if binary else 0, binary)
    np.testing.assert_allclose(
        steps.predict(rows.features), trees.predict(rows.features), atol=1e-5
    )


def test_early_stopping_is_xgboosts_own(monkeypatch):
    rows, matrices, real = population(3000), [], xgboost.DMatrix
    monkeypatch.setattr(
        xgboost, "DMatrix", lambda *a, **k: matrices.append(real(*a, **k)) or matrices[-1]
    )
    parameters = {
        "objective": "binary:logistic",
        "eval_metric": "rmse",
        "max_depth": 1,
        "nthread": 1,
    }
    _, trees = boosted.boost(rows.features, rows.outcome, parameters, np.random.default_rng(0))
    theirs = xgboost.train(
        parameters,
        matrices[0],
        400,
        evals=[(matrices[1], "v")],
        early_stopping_rounds=50,
        verbose_eval=False,
    )
    assert (trees, matrices[1].num_row()) == (theirs.best_iteration + 1, 600)


def test_the_ridge_fit_is_scikit_learns():
    rows = population(500)
    features = rows.features.astype(float)
    theirs = LogisticRegression(C=0.2, fit_intercept=False, tol=1e-10).fit(features, rows.outcome)
    np.testing.assert_allclose(
        fit_glm(features, rows.outcome, 5 * np.eye(3), True).coefficients,
        theirs.coef_[0],
        atol=1e-3,
    )


def test_with_many_rows_auto_finds_what_no_additive_model_can():
    rows, rng = population(40_000), np.random.default_rng(0)
    effect = 0.4 * ((rows.features[:, 1] > 0.5) & (rows.features[:, 2] > 0.5))
    rows = replace(rows, outcome=1.0 * (rng.random(len(rows)) < 0.2 + rows.arm * effect))
    # The best additive function of the two features leaves 53% of this effect's variance.
    assert np.mean((uplift("auto", *everybody(rows), rows) - effect) ** 2) < 0.3 * effect.var()


def test_the_difference_in_means_is_welchs_and_only_an_rct_gets_its_interval():
    sample, problem = everybody(population(300, outcome_type="continuous"), "continuous")
    found = learner_named("difference").estimate_ate(sample, problem, None)
    theirs = ttest_ind(
        sample.outcome[sample.arm == 1], sample.outcome[sample.arm == 0], equal_var=False
    )
    assert (found.low, found.high) == pytest.approx(tuple(theirs.confidence_interval()))
    uneven = replace(sample, probability=np.linspace(0.1, 0.5, 300))
    assert np.isnan(learner_named("difference").estimate_ate(uneven, problem, None).low)


def test_a_cell_that_lacks_an_arm_takes_the_mean_of_the_others():
    rows = replace(
        population(10),
        cell=np.repeat([0, 1, 2], [5, 3, 2]),
        arm=np.array([0, 1, 1, 1, 1, 0, 1, 1, 1, 1]),
    )
    rows = replace(rows, outcome=np.array([0.0, 1, 1, 0, 0, 1, 0, 0, 1, 1]))
    found = learner_named("cell").estimate_ate(*everybody(rows), None)
    assert (found.estimate, found.uncovered_share) == pytest.approx(((5 * 0.5 - 3) / 8, 0.2))
