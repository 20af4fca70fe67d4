from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from tests.builders import population
from tests.learners.test_learners import everybody, uplift


def with_arm(rows, arm):
    return np.column_stack([np.ones(len(rows)), rows.features, np.broadcast_to(arm, len(rows))])


def test_risk_is_a_logistic_regression_without_interactions():
    rows = population(20_000)
    fitted = sm.Logit(rows.outcome, with_arm(rows, rows.arm)).fit(disp=False)
    expected = fitted.predict(with_arm(rows, 1)) - fitted.predict(with_arm(rows, 0))
    np.testing.assert_allclose(uplift("risk", *everybody(rows), rows), expected, atol=1e-3)


@pytest.mark.parametrize(("shift", "sign"), [(0, 1), (10, 1), (10, -1)])
def test_risk_shares_out_the_effect_on_a_continuous_outcome_by_its_level(shift, sign):
    rows = population(20_000, outcome_type="continuous")
    rows = replace(rows, outcome=sign * (rows.outcome + shift))
    fitted = sm.OLS(rows.outcome, with_arm(rows, rows.arm)).fit()
    found = uplift("risk", *everybody(rows, "continuous"), rows)
    assert found.mean() == pytest.approx(fitted.params[-1], rel=1e-3)
    assert np.corrcoef(found, fitted.predict(with_arm(rows, 0)))[0, 1] > 0.9999


def test_linear_is_least_squares_when_data_are_many_and_shrinks_when_they_are_few():
    def both(rows):
        columns = sm.add_constant(rows.features.astype(float))
        arms = [sm.OLS(rows.outcome[rows.arm == a], columns[rows.arm == a]).fit() for a in (0, 1)]
        least_squares = columns @ (arms[1].params - arms[0].params)
        return uplift("linear", *everybody(rows, "continuous"), rows), least_squares

    np.testing.assert_allclose(*both(population(50_000, outcome_type="continuous")), atol=3e-3)
    rng = np.random.default_rng(0)
    noise = replace(population(300), features=rng.normal(size=(300, 30)).astype(np.float32))
    ridge, least_squares = both(noise)
    assert ridge.std() < 0.4 * least_squares.std()
