"""Live studies with clusters, strata, arrivals and a changing pool, beside independent answers."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm

from raydesign.analysis import caveats
from raydesign.analysis.interim import analyst_for, next_look
from raydesign.core.attrition import attrition_warnings
from raydesign.core.errors import NotApplicableError
from raydesign.core.problem import Cells, Problem
from raydesign.core.sample import Sample
from raydesign.data.experiment import Conduct, ExperimentData, with_outcome
from raydesign.inference.aipw import AIPW
from raydesign.inference.arm_means import ArmMeans
from raydesign.inference.attrition import STRATA, attrition_of
from raydesign.inference.drift import drift_p
from raydesign.inference.intervals import InterimEstimate
from raydesign.inference.stagewise import Stages
from raydesign.inference.weights import weights_of
from raydesign.spec.study import AnalysisSpec, StudySpec

LABELS = ("control", "treatment")


def brought(arm, outcome, arms=2, features=None, batch=None, **groups):
    zeros, share = np.zeros(len(arm), int), np.full(len(arm), 1 / arms)
    features = np.empty((len(arm), 0)) if features is None else features
    known = (zeros if batch is None else batch, share, np.where(arm, share, 1 - share))
    return Sample(features, zeros, arm, outcome, *known, eligible=zeros, **groups)


def problem_of(sample):
    means = np.zeros((1, sample.features.shape[1]))
    cells = Cells(np.array([len(sample)]), means, None, int(sample.arm.max()) + 1)
    return Problem("ate", "continuous", len(sample), cells, None)


def aipw_of(sample, ends=None):
    return AIPW(sample, problem_of(sample), np.random.default_rng(0), ends)


def clustered(rng, count=20, arms=2, people=15, spread=0.6):
    """Without an effect."""
    cluster = np.repeat(
        np.arange(count), 1 + (people * rng.lognormal(0, spread, count)).astype(int)
    )
    outcome = rng.normal(size=count)[cluster] + rng.normal(size=len(cluster))
    return brought(cluster % arms, outcome, arms, cluster=cluster)


def cr2(design, outcome, cluster):
    """The first coefficient and its variance, from Bell and McCaffrey's formula as it stands."""
    solver = np.linalg.pinv(design)
    residuals, variance = outcome - design @ solver @ outcome, 0
    for rows in (cluster == each for each in np.unique(cluster)):
        spectrum, axes = np.linalg.eigh(np.eye(rows.sum()) - design[rows] @ solver[:, rows])
        variance += (solver[0, rows] @ (axes / np.sqrt(spectrum)) @ axes.T @ residuals[rows]) ** 2
    return solver[0] @ outcome, variance


def test_strata_of_three_give_the_fixed_effects_regression():
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(60), 3)
    arm = np.column_stack([np.zeros(60, int), np.ones(60, int), rng.integers(2, size=60)]).ravel()
    outcome = 3 * rng.normal(size=60)[stratum] + arm + rng.normal(size=180)
    found = aipw_of(brought(arm, outcome, stratum=stratum)).latest().each[0]
    fit = sm.OLS(outcome, np.column_stack([arm, np.eye(60)[stratum]])).fit(cov_type="HC2")
    assert found.estimate == pytest.approx(fit.params[0])
    assert found.variance == pytest.approx(fit.bse[0] ** 2, rel=0.01)


@pytest.mark.parametrize("strata", [1, 3])
def test_unequal_clusters_give_the_cluster_robust_regression(strata):
    sample = clustered(np.random.default_rng(1), 24)
    sample = replace(sample, stratum=sample.cluster % strata)
    design = np.column_stack([sample.arm, np.eye(strata)[sample.stratum]])
    estimate, variance = cr2(design, sample.outcome, sample.cluster)
    found = aipw_of(sample).latest().each[0]
    assert found.estimate == pytest.approx(estimate)
    assert found.variance == pytest.approx(variance, rel=0.02)
    assert found.freedom < 24 - strata - 1


@pytest.mark.parametrize("for_best", [False, True])
def test_intervals_hold_with_twenty_unequal_clusters(for_best):
    rng, held = np.random.default_rng(2), []
    for _ in range(400):
        sample = clustered(rng, spread=0.9)
        found = ArmMeans.of(sample, problem_of(sample), rng) if for_best else aipw_of(sample)
        interval = found.latest().each[0].interval()
        held.append(interval.low < 0 < interval.high)
    assert 0.92 < np.mean(held) < 0.99


def test_a_clusters_own_features_do_not_add_noise():
    rng, errors = np.random.default_rng(3), []
    for _ in range(40):
        sample = clustered(rng, 30)
        featured = replace(sample, features=rng.normal(size=(30, 10))[sample.cluster])
        errors.append([aipw_of(each).latest().each[0].variance for each in (featured, sample)])
    assert np.divide(*np.mean(errors, axis=0)) < 1.2


def test_one_cluster_in_an_arm_gives_no_estimate():
    sample = clustered(np.random.default_rng(0), 3)
    with pytest.raises(NotApplicableError, match="only one cluster"):
        aipw_of(sample)
    with pytest.raises(NotApplicableError, match="only one cluster"):
        ArmMeans.of(sample, problem_of(sample), np.random.default_rng(0))


def test_a_stated_range_allows_for_a_whole_cluster():
    sample = clustered(np.random.default_rng(0))
    alone = aipw_of(replace(sample, cluster=None), (-9, 9)).latest().each[0].reach
    assert aipw_of(sample, (-9, 9)).latest().each[0].reach > 15 * alone


@pytest.mark.parametrize("size", [1, 2])
def test_strata_that_all_lack_an_arm_are_pooled(size):
    rng, stratum = np.random.default_rng(0), np.repeat(np.arange(50), size)
    sample = brought(arm := stratum % 2, arm + rng.normal(size=len(arm)), stratum=stratum)
    difference = np.diff(np.bincount(arm, sample.outcome) / np.bincount(arm))[0]
    assert aipw_of(sample).latest().each[0].estimate == pytest.approx(difference)
    assert with_outcome(sample, -sample.outcome, 2).stratum is stratum


def test_a_drift_after_an_arm_closed_is_taken_out_beside_the_strata():
    rng, batch = np.random.default_rng(0), np.repeat([0, 1], 300)
    arm, stratum = np.arange(600) % (3 - batch), rng.integers(5, size=600)
    outcome = 10.0 * batch + 5 * stratum + arm + rng.normal(0, 0.1, 600)
    share, offered = 1 / (3 - batch), np.arange(3) < 3 - batch[:, None]
    sample = brought(arm, outcome, 3, batch=batch, stratum=stratum, offered=offered)
    sample = replace(sample, probability=share, propensity=np.where(arm, share, 1 - share))
    for found in (aipw_of(sample), ArmMeans.of(sample, problem_of(sample), rng)):
        for effect, each in enumerate(found.latest().each, 1):
            assert each.estimate == pytest.approx(effect, abs=0.05)
            assert each.variance < 0.02**2


def test_loss_that_differs_by_site_is_weighted_for():
    rng = np.random.default_rng(0)
    arm, stratum = rng.integers(2, size=(2, 4000))
    outcome = np.where(rng.random(4000) < 0.7 * stratum, np.nan, 1.0 * arm * stratum)
    sample = brought(arm, outcome, batch=np.arange(4000), stratum=stratum)
    found = aipw_of(sample)
    assert found.attrition.columns == (STRATA,)
    assert found.latest().each[0].estimate == pytest.approx(0.5, abs=0.04)
    assert "the stratum" in caveats.on_missing({"withdrawn": 1}, (STRATA,), ())


def test_clusters_that_go_missing_whole_raise_no_false_alarm():
    rng, alarms = np.random.default_rng(0), Counter()
    for _ in range(40):
        sample = clustered(rng, 40)
        sample.outcome[(rng.random(40) < 0.3)[sample.cluster]] = np.nan
        sample = replace(sample, features=rng.normal(size=(40, 2))[sample.cluster])
        for name, each in (("clusters", sample), ("people", replace(sample, cluster=None))):
            alarms[name] += bool(attrition_of(each, 2).columns)
            alarms[name] += bool(Conduct.of(each, LABELS).warnings)
    assert alarms["clusters"] <= 5
    assert alarms["people"] > 40


def test_an_arm_that_loses_its_clusters_is_warned_of():
    sample = clustered(np.random.default_rng(0), 60)
    sample.outcome[sample.cluster % 4 == 1] = np.nan
    assert "more often in the treatment" in Conduct.of(sample, LABELS).warnings[0]


def test_clusters_are_no_drift():
    rng, found = np.random.default_rng(0), []
    for _ in range(30):
        sample = clustered(rng, 120)
        found.append(drift_p(aipw_of(replace(sample, batch=sample.cluster)).dr_scores()))
    assert np.mean(np.array(found) < 0.05) <= 0.1
    later = sample.outcome + 4 * sample.arm * (sample.cluster > 60)
    assert drift_p(aipw_of(replace(sample, batch=sample.cluster, outcome=later)).dr_scores()) < 0.01


def test_arrivals_are_compared_with_each_other_and_never_named():
    assigned = Counter({(batch, batch % 2): 1 for batch in range(1, 401)})
    missing = Counter({(batch, 1): 1 for batch in range(1, 401, 4)})
    (warning,) = attrition_warnings(assigned, missing, LABELS, 400)
    assert "more often in the treatment" in warning
    assigned = Counter({(1, 0): 500, (1, 1): 500, (2, 0): 1, (3, 1): 1})
    assert not list(attrition_warnings(assigned, Counter({(2, 0): 1}), LABELS, 3))


def data_of(sample, budget, **options):
    spec = StudySpec(budget=budget, outcome_type="continuous", **options)
    problem = replace(problem_of(sample), goal=spec.goal, budget=budget)
    return ExperimentData(spec, sample, np.zeros((len(sample), 1)), problem, None)


def test_looks_for_the_best_arm_are_thinned_where_outcomes_come_singly():
    rng, looks = np.random.default_rng(0), []
    sample = brought(np.arange(200) % 2, rng.normal(size=200), batch=np.arange(200))
    for size in range(1, 201):
        data = data_of(sample[:size], 2000, goal="best", effect=[0.01])
        looks += filter(None, [next_look(data, np.ones(size, bool), looks, False)])
    assert [look.outcomes for look in looks] == list(range(10, 201, 21))


@pytest.mark.parametrize(("count", "is_due"), [(9, False), (10, True)])
def test_a_look_waits_for_five_clusters_in_each_arm(count, is_due):
    sample = clustered(np.random.default_rng(0), count)
    data = data_of(sample, 2000, goal="ate", stop_early=True, effect=[0.5])
    assert bool(next_look(data, np.ones(len(sample), bool), [], False)) == is_due


def test_an_estimate_after_a_stop_allows_for_few_degrees_of_freedom_at_earlier_looks():
    """With 4 of them, a z of 3.5 takes a t of 10.6. So an effect of 6 standard errors would seldom
    have stopped the study at the first look, and going on is no evidence against it."""
    last = InterimEstimate(200, 6.0, 0.5, 8)
    stages = Stages(np.array([100.0]), np.ones(1), np.array([3.5]), np.array([-3.5]), last, True)
    assert stages.adjusted(0.05, None).estimate == pytest.approx(6, abs=0.4)
    assert replace(stages, is_small=False).adjusted(0.05, None).estimate < 4


def test_few_clusters_are_warned_of_and_the_assumptions_are_stated():
    sample = clustered(np.random.default_rng(0))
    data = data_of(sample, len(sample), goal="best", unit="school", strata=["region"])
    found = analyst_for(data, AnalysisSpec()).analysis()
    assert "from 20 clusters" in found.warnings[0]
    assert all(name in " ".join(found.validity) for name in ("'school'", "'region'"))


def changing_pool(rng, favoured, lost):
    """Three drawn batches and a brought one. A person's effect is their cell. After the first
    batch half of cell 1 leave, and after the second cell 2 joins. With the sample comes each drawn
    batch's population: its size and total effect, with those drawn before."""
    cell = np.repeat([0, 1, 2], [150, 200, 150])
    left, taken, parts, populations = cell < 2, np.zeros(500, bool), [], []
    for batch, size in enumerate([100, 80, 120]):
        odds = left * np.where(cell == batch, favoured, 1.0)
        chance = size * odds / odds.sum()
        order = rng.permutation(500)
        drawn = order[np.diff(np.floor(np.cumsum([rng.random(), *chance[order]]))) > 0]
        parts.append(np.broadcast_arrays(cell[drawn], batch, chance[drawn], left.sum()))
        populations.append((size / left.sum(), np.sum(left | taken), cell @ (left | taken)))
        taken[drawn], left[drawn] = True, False
        left[150:250], left[350:] = False, batch > 0
    parts.append(np.broadcast_arrays(np.full(50, 5), 3, 1.0, 0))
    cells, batch, chance, eligible = map(np.concatenate, zip(*parts, strict=True))
    sample = brought(0 * cells, 1.0 * cells, batch=batch)
    sample = replace(sample, cell=cells, probability=chance / 2, eligible=eligible)
    return sample, np.array(populations), 1.0 * (batch != lost)[:, None]


def estimate_of(sample, rates):
    cells = Cells(np.ones(6, int), np.zeros((6, 0)))
    shares = weights_of(sample, cells, sample.chance_of_arm, rates).shares[:, 0]
    return shares @ sample.cell / shares.sum()


def test_weights_give_the_average_effect_of_the_pools_as_they_stood():
    rng, errors, plain = np.random.default_rng(0), [], []
    for _ in range(300):
        sample, populations, rates = changing_pool(rng, 1.5, None)
        fractions, sizes, totals = populations.T
        say = [fractions[j] * np.prod(1 - fractions[j + 1 :]) for j in range(3)]
        truth = (say @ totals + 50 * 5) / (say @ sizes + 50)
        errors.append(estimate_of(sample, rates) - truth)
        plain.append(sample.cell.mean() - truth)
    assert abs(np.mean(errors)) < 0.003 < 0.01 < abs(np.mean(plain))


@pytest.mark.parametrize("lost", [None, 0, 1, 3])
def test_a_random_sample_of_a_changing_pool_weighs_its_outcomes_equally(lost):
    sample, _, rates = changing_pool(np.random.default_rng(0), 1.0, lost)
    assert estimate_of(sample, rates) == pytest.approx(sample.cell[sample.batch != lost].mean())
