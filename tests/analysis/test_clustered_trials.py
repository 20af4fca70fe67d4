"""The targets that the scripts in experiments/finished measure, for clusters and for compliers."""

import importlib

import numpy as np
import pytest
import statsmodels.api as sm

from tests.processes import ROOT


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments" / "finished")
    return importlib.import_module


def test_the_transcription_of_cr2_is_hc2_for_clusters_of_one(script):
    rng = np.random.default_rng(0)
    design = sm.add_constant(rng.lognormal(size=(30, 2)))
    fit = sm.OLS(rng.normal(size=30), design).fit(cov_type="HC2")
    assert script("clustered").cr2(design, fit.resid, rng.permutation(30)) == pytest.approx(fit.bse)


@pytest.mark.parametrize(
    "case",
    [
        *("Israel", "Israel, features", "Israel, pairs", "Israel, pairs, features", "Kansas"),
        *(pytest.param(each, marks=pytest.mark.slow) for each in ("Voting", "Voting, features")),
    ],
)
def test_average_effects_agree_with_a_cluster_robust_regression(case, script, real_data):
    found = script("clustered").averages(case)
    assert abs(found["gap"]) < 0.25
    assert found["s.e. / CR2"] == pytest.approx(1, abs=0.15)
    # With a dummy for each pair of schools, CR1 is far too small.
    assert "pairs" in case or found["s.e. / CR1"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("case", ["Kansas", "Job Corps", "Job Corps, features", "India"])
def test_effects_among_compliers_agree_with_two_stage_least_squares(case, script, real_data):
    found = script("clustered").compliers(case)
    assert abs(found["gap"]) < 0.25
    assert found["s.e. / 2SLS"] == pytest.approx(1, abs=0.15)


def test_intervals_among_compliers_hold_in_untidy_worlds(script):
    """Worlds share their seeds, so the bound is a loose one."""
    compliers = script("compliers")
    found = {
        name: compliers.measured(world, 2 if world.live else 10)
        for name, world in compliers.WORLDS.items()
    }
    assert np.concatenate([each.wrong for each in found.values()]).mean() < 0.15
    assert found["weak: 2% comply"]["cannot tell"].mean() > 0.6
    assert not any(found[name]["cannot tell"].any() for name in found if "weak" not in name)
