"""A live study with more free controls than its models are fitted to."""

import shutil

import numpy as np
import pandas as pd
import pytest

from raydesign import Study
from raydesign.designs.auto import Auto

pytestmark = pytest.mark.slow
PEOPLE, BUDGET = 12_000, 400


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=PEOPLE), "z": rng.normal(size=PEOPLE)})
    return frame.assign(id=np.arange(PEOPLE), side=np.where(frame.x + frame.z > 0, "in", "out"))


@pytest.fixture(scope="module")
def begun(local_ray, people, tmp_path_factory):
    """Its second batch awaits its outcomes."""
    home = tmp_path_factory.mktemp("subsample")
    people.to_parquet(home / "people.parquet")
    options = {"guardrail": {"left": 0.1}, "proxy": "early", "stop_early": True, "effect": 0.01}
    options |= {"features": ["x", "z"], "resolution": 3, "outcome_type": "continuous", "seed": 0}
    options |= {"goal": "ate"}
    study = Study.create(
        home / "study", home / "people.parquet", budget=BUDGET, enrol_costs=[0, 1], **options
    )
    study.record(outcomes_of(study.assign(spend=50), people))
    study.assign(spend=250)
    return home / "study"


def outcomes_of(batch, people):
    rows, rng = people.iloc[batch.id.astype(int)], np.random.default_rng(len(batch))
    noise = rng.normal(size=(2, len(rows)))
    outcome = rows.x + noise[0] + 0.05 * batch.arm.to_numpy()
    left = 1.0 * (rng.random(len(rows)) < 0.02)
    frame = rows[["id"]].assign(outcome=outcome, left=left, early=outcome + noise[1])
    return frame.sample(frac=0.97, random_state=0)


def recorded(begun, people, folder):
    study = Study(shutil.copytree(begun, folder))
    batch = study.log().query("event == 'assignment' and batch == 2")
    study.record(outcomes_of(batch, people))
    return study


def test_looks_and_the_analysis_agree_with_those_that_hold_everybody(
    begun, people, tmp_path, monkeypatch
):
    whole = recorded(begun, people, tmp_path / "whole")
    held = whole.analyze(learner="linear")
    monkeypatch.setattr("raydesign.core.subsample._MOST_IN_ARM", 0)
    study, page = recorded(begun, people, tmp_path / "thinned"), tmp_path / "report.html"
    found = study.analyze(learner="linear", by="side", report=page)

    assert (found.n, found.missing, found.interval) == (held.n, held.missing, held.interval)
    for own, theirs in [(found, held), (found.outcomes["left"], held.outcomes["left"])]:
        (effect,), (other,) = own.effects.values(), theirs.effects.values()
        assert effect.estimate == pytest.approx(other.estimate, abs=0.2 * other.se)
        assert effect.high - effect.low == pytest.approx(other.high - other.low, rel=0.1)
        assert own.means == pytest.approx(theirs.means, abs=0.2 * other.se)
        assert (own.n, own.missing) == (theirs.n, theirs.missing)
    look, other = found.looks[-1], held.looks[-1]
    assert (look.enrolled, look.outcomes, look.spent) == (
        other.enrolled,
        other.outcomes,
        other.spent,
    )
    assert look.statistics[0].value == pytest.approx(other.statistics[0].value, abs=0.2)
    assert found.guardrails == held.guardrails

    assert sum(each.n for each in found.segments) == pytest.approx(6 * 300, rel=0.1)
    assert [each.share for each in found.segments] == pytest.approx([0.5, 0.5], abs=0.05)
    said = f"of the {study.status().assigned_by_arm[0]:,} people in"
    assert said in " ".join(str(found).split())
    assert said in page.read_text()
    assert "subsample" not in " ".join(str(held).split())


def test_a_design_sees_a_subsample_and_counts_everybody(begun, people, tmp_path, monkeypatch):
    monkeypatch.setattr("raydesign.core.subsample._MOST_IN_ARM", 0)
    study, seen, allocation = recorded(begun, people, tmp_path / "study"), [], Auto.allocation

    def watched(self, history, rng):
        seen.append((len(history.sample()), history.statistics.assigned.sum()))
        return allocation(self, history, rng)

    monkeypatch.setattr(Auto, "allocation", watched)
    before = study.status().assigned
    study.assign(spend=100)
    assert seen[0] == (pytest.approx(6 * 300, rel=0.1), before)
    assert study.status().assigned == pytest.approx(PEOPLE, rel=0.02)
