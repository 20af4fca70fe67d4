"""Boundaries and the figures after a stop, against published values, SciPy and simulation."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm

from raydesign.inference.boundaries import FAR, Boundaries, crossing_chances
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.operating_characteristics import GroupSequential, fixed_drift
from raydesign.inference.stagewise import Stages
from raydesign.spec.study import StudySpec

FIVE = (1,) * 5


def design(batches=FIVE, **options):
    return GroupSequential(StudySpec(stop_early=True, effect=[1.0], **options).rule, batches)


def one_sided(planned):
    """As rpact and gsDesign state them, with no boundary for harm: most, with effect, without."""
    bounds, rule = planned.boundaries, planned.rule

    def chances(drift, true):
        lower = planned.futility(drift)
        lower[:-1] = lower[:-1] if rule.beta_spending else -FAR
        means = planned.means(true)
        return crossing_chances(bounds.information, lower - means, bounds.efficacy - means)

    drift = brentq(lambda each: chances(each, each)[1].sum() - rule.power, 2, 5)
    most = (drift / fixed_drift(rule)) ** 2
    return [most, *(most * np.add(*chances(drift, x)) @ bounds.fractions for x in (drift, 0))]


def to_the_digits(found, *published):
    return [
        f"{x:.{len(text.split('.')[1])}f}" for x, text in zip(found, published, strict=True)
    ] == [*published]


def test_linear_spending_is_rpacts():
    found = design((1, 1, 3), level=0.94, power=0.86, alpha_spending="linear", beta_spending="none")
    assert to_the_digits(found.boundaries.efficacy, "2.5121", "2.4229", "2.0280")
    assert to_the_digits(one_sided(found), "1.0788", "0.8308", "1.0698")


@pytest.mark.parametrize(
    ("beta", "sizes"),
    [("none", ("1.023", "0.7366", "1.0197")), ("hsd:-2", ("1.10", "0.744", "0.5725"))],
)
def test_hwang_shih_decani_spending_is_gsdesigns(beta, sizes):
    found = design(power=0.9, alpha_spending="hsd:-4", beta_spending=beta)
    assert to_the_digits(found.boundaries.efficacy, "3.25", "2.99", "2.69", "2.37", "2.03")
    *others, none = one_sided(found)
    assert to_the_digits(others, *sizes[:2])
    assert none == pytest.approx(float(sizes[2]), abs=7e-5)  # 0.57256 is given as 0.5725.
    if beta != "none":
        assert to_the_digits(found.futility(found.drift), "-0.90", "-0.04", "0.69", "1.36", "2.03")


@pytest.mark.parametrize(
    ("name", "spent"),
    [
        ("obrien-fleming", lambda t: 2 * norm.sf(norm.isf(0.0125) / np.sqrt(t))),
        ("pocock", lambda t: 0.025 * np.log(1 + (np.e - 1) * t)),
        ("power:3", lambda t: 0.025 * t**3),
    ],
)
def test_uneven_looks_spend_what_the_function_says(name, spent):
    bounds = design((30, 2, 45, 23), alpha_spending=name).boundaries
    times = np.array(bounds.fractions)
    correlation = np.sqrt(np.minimum.outer(times, times) / np.maximum.outer(times, times))
    for looks in (2, 3, 4):
        normal = multivariate_normal(cov=correlation[:looks, :looks], seed=0)
        crossed = 1 - normal.cdf(bounds.efficacy[:looks])
        assert crossed == pytest.approx(spent(times[looks - 1]), abs=4e-5)


def test_a_hundred_looks_keep_the_level():
    upper = design((1,) * 100).boundaries.efficacy
    steps = np.random.default_rng(0).standard_normal((100_000, 100), np.float32)
    crossed = (steps.cumsum(axis=1) / np.sqrt(np.arange(1, 101)) > upper).any(axis=1)
    assert crossed.mean() == pytest.approx(0.025, abs=0.0015)


def test_a_last_look_with_no_new_outcome_spends_the_rest():
    bounds = Boundaries(design().rule, (0.5, 1.0), (100, 100))
    assert bounds.efficacy[-1] == pytest.approx(1.96, abs=0.001)


def test_the_default_saves_what_it_should():
    planned = design()
    sizes = [
        planned.inflation * planned.expected(planned.drift, [m * planned.drift]) for m in range(3)
    ]
    assert np.all(np.array([*sizes, planned.inflation]) <= [0.62, 0.80, 0.45, 1.2])


def stop(sums, upper, lower, obeys):
    z = sums / np.sqrt(np.arange(1, 6))
    last = int(np.argmax((np.abs(z) >= upper) | (obeys & (z < lower)) | (np.arange(5) == 4)))
    counts, crossed = np.arange(1.0, last + 1), abs(z[last]) >= upper[last]
    obeyed = np.all(z[:last] >= lower[:last])
    final = InterimEstimate(last + 1, sums[last] / (last + 1), 1 / (last + 1), 1e9)
    stages = Stages(counts, counts**-0.5, upper[:last], (lower if obeyed else -upper)[:last], final)
    return stages.adjusted(0.05, None if crossed or last == 4 else upper[last]), final, crossed


@pytest.mark.parametrize(("times", "obeys"), [(0, True), (1, True), (-1, True), (0.5, False)])
def test_after_a_stop_the_interval_covers_and_agrees_with_the_decision(times, obeys):
    planned, rng = design(), np.random.default_rng(1)
    effect, bounds = times * planned.drift / 5**0.5, planned.boundaries.efficacy
    lower, above, missed = planned.futility(planned.drift), [], []
    for sums in rng.normal(effect, 1, (500, 5)).cumsum(axis=1):
        found, _, crossed = stop(sums, bounds, lower, obeys)
        assert (found.low > 0 or found.high < 0) == (found.p < 0.05) == crossed
        assert found.low < found.estimate < found.high
        above.append(found.estimate > effect)
        missed.append(not found.low <= effect <= found.high)
    assert np.mean(missed) < 0.07
    assert np.mean(above) == pytest.approx(0.5, abs=0.06)


def test_a_stop_at_the_second_look_has_the_stagewise_p_value_and_a_smaller_estimate():
    planned = design()
    upper = planned.boundaries.efficacy
    found, plain, _ = stop(np.array([2.0, 4.2, 0, 0, 0]), upper, -upper, False)
    normal = multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0, abseps=1e-8)
    assert found.p == pytest.approx(2 * (1 - normal.cdf([upper[0], 4.2 / 2**0.5])), rel=0.01)
    assert found.estimate < plain.estimate


@pytest.mark.parametrize(("looks", "error"), [(5, 0.052), (50, 0.058)])
def test_without_a_rule_the_looks_and_the_end_together_err_as_the_output_says(looks, error):
    people = np.arange(1, looks + 1) * 10_000 // looks
    interim = (InterimEstimate(n, 0.0, 1.0, 1e9) for n in people[:-1].tolist())
    z = np.array([*(each.anytime_interval(10_000, 0.05).high for each in interim), norm.isf(0.025)])
    assert np.add(*crossing_chances(people, -z, z)).sum() == pytest.approx(error, abs=5e-4)
