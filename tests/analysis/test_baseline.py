"""The report's table of baseline features, against the table that the user gave."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.weightstats import DescrStatsW

from raydesign import analyze
from raydesign.analysis.baseline import baseline_of
from raydesign.columns.encoding import Feature
from raydesign.columns.terms import Term
from raydesign.core.looks import Decision
from raydesign.core.sample import Sample
from raydesign.core.subsample import Everybody, thinned
from raydesign.data.experiment import Conduct, ExperimentData
from raydesign.report.study_baseline import baseline_tables
from raydesign.simulation.experiment import DataGenerator, run
from raydesign.spec.study import StudySpec
from tests.analysis.pages import baseline_on, figures
from tests.analysis.trials import ROLES, trial
from tests.builders import problem_on, several_arms

TRIALS = 40


@pytest.fixture
def page_of(tmp_path):
    def of(frame, **options):
        analyze(frame, **ROLES | options, learner="difference", report=tmp_path / "report.html")
        return (tmp_path / "report.html").read_text()

    return of


def is_right(cell, *values):
    """To the last digit that is shown, give or take a rounding that was nearly a tie."""
    for text, value in zip(
        cell.replace(",", "").replace("(", "")[:-1].split(), values, strict=True
    ):
        mantissa, _, power = text.partition("e")
        step = 10.0 ** (int(power or 0) - len(mantissa.partition(".")[2]))
        if not abs(float(text) - value) <= 0.7 * step:
            return False
    return True


def test_it_speaks_in_the_users_units_and_labels(page_of):
    frame, rng = trial(800), np.random.default_rng(2)
    frame["age"] = (frame.age + 3 * frame.arm).mask(rng.random(800) < 0.1)
    frame["member"] = rng.choice(["Yes", "No", None], 800)
    frame["region"] = frame.region.replace("North", "<i>North")
    frame["since"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=800), "D")
    share = rng.integers(100, size=800)
    frame = frame.assign(share=[f"{each}%" for each in share], y=frame.y.mask(share < 10))
    table = baseline_on(page := page_of(frame))
    for arm, own in frame.groupby("arm"):
        assert table["Feature"][arm] == f"{arm} n = {len(own)}"
        assert table["age, mean (SD)"][arm] == f"{own.age.mean():.1f} ({own.age.std():.1f})"
        for key, met in {
            ("age", "(blank)"): own.age.isna(),
            ("region", "<i>North"): own.region == "<i>North",
            ("member", "Yes"): own.member == "Yes",
            ("member", "No"): own.member == "No",
            ("member", "(blank)"): own.member.isna(),
        }.items():
            assert table[key][arm] == f"{met.sum()} ({met.mean():.1%})"
        days = own.since.std() / pd.Timedelta(days=1)
        mean = own.since.mean().round("D").date()
        assert table["since, mean (SD)"][arm] == f"{mean} ({days:.0f} days)"
        shares = share[own.index]
        assert is_right(table["share in %, mean (SD)"][arm], shares.mean(), shares.std(ddof=1))
    ages = frame.groupby("arm").age
    difference = ages.mean().diff()[1] / np.sqrt(ages.var().mean())
    assert table["age, mean (SD)"][2:] == [f"{difference:.2f}"]
    assert "<i>" not in page


def test_outliers_count_in_full_and_no_wrong_digit_is_shown(page_of):
    frame, rng = trial(2000)[["arm", "y"]], np.random.default_rng(3)
    for power in range(1, 13):
        values = rng.normal(50, 10, 2000)
        values[rng.integers(2000, size=3)] = rng.uniform(1, 9, 3) * 10.0**power
        frame[f"x{power}"] = values
    frame["skewed"] = rng.lognormal(3, 2.5, 2000)
    frame["mostly_0"] = frame.skewed * (rng.random(2000) < 0.02)
    frame["tiny"], frame["offset"] = rng.normal(0, 1e-9, 2000), rng.normal(1e9, 1, 2000)
    frame["infinite"] = np.where(np.arange(2000) == 7, np.inf, frame.x1)
    table, medians = baseline_on(page_of(frame)), []
    for name in frame.columns[2:]:
        for arm, own in frame.groupby("arm")[name]:
            if cells := table.get(f"{name}, mean (SD)"):
                assert is_right(cells[arm], own.mean(), own.std()), name
            else:
                medians.append(name)
                cell = table[f"{name}, median (quartiles)"][arm].replace(" to", "")
                assert is_right(cell, *np.quantile(own, [0.5, 0.25, 0.75], method="inverted_cdf"))
    assert set(medians) - {"x9"} == {"x10", "x11", "x12", "infinite"}  # The limit is in x9.


def test_weighting_undoes_the_differences_that_unequal_chances_make(page_of):
    frame, rng = trial(4000), np.random.default_rng(4)
    frame["chance"] = np.where(frame.age > 50, 0.8, 0.3)
    frame["arm"] = 1 * (rng.random(4000) < frame.chance)
    table = baseline_on(page := page_of(frame, propensity="chance"))
    control, treated = (
        DescrStatsW(own.age, 1 / (own.chance if arm else 1 - own.chance))
        for arm, own in frame.groupby("arm")
    )
    theirs = (treated.mean - control.mean) / np.sqrt((treated.var + control.var) / 2)
    raw, weighted = map(float, table["age, mean (SD)"][2:])
    assert raw > 0.8
    assert weighted == pytest.approx(theirs, abs=0.006)
    assert "differ by design" in page
    assert "differ by design" not in page_of(trial(900), strata=["region"])


def test_many_arms_get_their_range_and_then_each_its_column(page_of):
    frame = trial(1600, arms=8)
    page = page_of(frame, arms="all", control="0")
    ages = frame.groupby("arm").age
    means, differences = ages.mean(), (ages.mean() - ages.mean()[0])
    differences /= np.sqrt((ages.var() + ages.var()[0]) / 2)
    theirs = [means[0], means[1:].min(), means[1:].max(), max(differences, key=abs)]
    shown = [figures(cell)[0] for cell in baseline_on(page)["age, mean (SD)"]]
    assert shown[:3] == pytest.approx(theirs[:3], abs=0.051)
    assert shown[3] == pytest.approx(theirs[3], abs=0.0051)
    parts = [baseline_on(page, number) for number in (1, 2, 3)]
    each = [figures(cell)[0] for part in parts for cell in part["age, mean (SD)"][1:-1]]
    assert each == pytest.approx(means[1:].tolist(), abs=0.051)


def enrolled(size, chances_at):
    """One feature, which is the cell and so sets the chances. It rises from batch to batch."""
    rng, batch = np.random.default_rng(5), 2 * np.arange(size) // size
    cell = 1 * (rng.random(size) < 0.2 + 0.6 * batch)
    chances = chances_at(cell, batch)
    arm = np.sum(rng.random((size, 1)) > chances.cumsum(axis=1), axis=1)
    own = chances[np.arange(size), arm]
    known = (cell, arm, np.zeros(size), batch, own, np.where(arm, own, 1 - own))
    sample = Sample(cell[:, None].astype(np.float32), *known, offered=chances > 0)
    data = ExperimentData.of_trial(sample, StudySpec(arms=list("abc")[: chances.shape[1]]))
    return replace(data, sample=sample, conduct=Conduct(decision=Decision()))


def of_the_ones(data):
    terms = [Term(Feature("x", "binary"), slice(0, 1), {})]
    found = baseline_of(data, terms, len(data.enrolled), all_seen=True)
    return found, found.rows[1]


def test_a_closed_arm_is_compared_with_the_controls_of_its_time():
    data = enrolled(30_000, lambda _, batch: np.array([[1 / 3] * 3, [0.5, 0.5, 0]])[batch])
    found, row = of_the_ones(data)
    assert row.figures[0, 1] - row.figures[2, 1] > 0.3
    assert np.abs(row.weighted).max() < 3 * found.by_chance < 0.07


def test_without_logged_chances_it_says_that_the_arms_differ_by_design():
    data = enrolled(400, lambda cell, _: np.array([[0.8, 0.2], [0.2, 0.8]])[cell])
    unknown = replace(data.sample, propensity=np.full(400, np.nan))
    found, row = of_the_ones(replace(data, sample=unknown))
    assert row.weighted is None
    assert "no weighting can undo" in baseline_tables(found).caption


def test_a_subsample_describes_the_arms_of_everybody(monkeypatch):
    monkeypatch.setattr("raydesign.core.subsample._MOST_IN_ARM", 0)
    data = enrolled(100_000, lambda cell, _: np.array([[0.99, 0.01], [0.9, 0.1]])[cell])
    whole, (sample, kept) = data.sample, thinned(data.sample, 2, 0)
    everybody = Everybody(replace(whole, features=whole.features[:, :0]), kept, None, 1)
    found, row = of_the_ones(replace(data, sample=sample, everybody=everybody))
    theirs = [whole.cell[whole.arm == arm].mean() for arm in (0, 1)]
    assert found.sampled
    assert sample.cell[sample.arm == 0].mean() > theirs[0] + 0.3
    assert row.figures[:, 1] == pytest.approx(theirs, abs=0.02)
    assert row.differences[0] > 0.9
    assert abs(row.weighted[0]) < 3 * found.by_chance < 0.1


def test_under_auto_weighted_differences_are_as_small_as_chance_is_said_to_make_them():
    rows = several_arms([0.0, 0.0])
    # Each half has another arm that is plainly worst, and which the design learns to avoid.
    rows = replace(
        rows, truth=np.where(rows.features[:, 1:2] > 0, [0.2, 0.6, 0.6], [0.6, 0.6, 0.2])
    )
    generator = DataGenerator(*problem_on(rows, 1200, "erupt"), rows)
    terms, found = [Term(Feature("x", "continuous"), slice(n, n + 1), {}) for n in (1, 2)], []
    for seed in range(TRIALS):
        data, _ = run(generator, StudySpec(goal="erupt", arms=list("abc"), seed=seed), 3)
        table = baseline_of(replace(data, conduct=Conduct(decision=Decision())), terms, 1200, True)
        weighted = [row.weighted[1] / table.by_chance for row in table.rows]
        found.append([table.rows[0].differences[1], *weighted])
    raw, of_the_halves, of_noise = np.transpose(found)
    assert raw.mean() > 0.5
    assert abs(of_the_halves.mean()) < 3 / TRIALS**0.5
    assert of_the_halves.std() < 1
    assert of_noise.std() == pytest.approx(1, abs=3 / (2 * TRIALS) ** 0.5)


def amounts(feature, values):
    return Term(feature, slice(0, 1), {}).amounts(feature.scaled(np.array(values))[:, None])[0]


def test_a_blank_that_the_encoding_never_saw_is_not_taken_for_the_mean():
    ages = [np.nan, *range(20, 60)]
    assert amounts(Feature("x", "continuous", 41.37, 9), ages) == pytest.approx(ages, nan_ok=True)
    for centre, values in [(40, ages[1:]), (0.5, [0, 0.5, 1])]:
        found = amounts(Feature("x", "continuous", centre, 9), values)
        assert found == pytest.approx(values, abs=1e-5)


def test_a_value_that_an_early_format_cut_off_is_not_given_back():
    term = Term(Feature("x", "continuous"), slice(0, 1), {})
    found, _ = term.amounts(np.array([[8.0], [-8.0], [5.0]], np.float32))
    assert found == pytest.approx([np.inf, -np.inf, 3 + np.e])


def test_it_agrees_with_a_real_trials_own_columns(page_of):
    if not (path := Path(os.environ.get("RAYDESIGN_DATA", ""), "actg175.txt.gz")).exists():
        pytest.skip("RAYDESIGN_DATA lacks ACTG 175")
    frame, names = pd.read_csv(path, sep=r"\s+"), ["age", "wtkg", "preanti", "cd40", "cd80"]
    roles = {"treatment": "arms", "outcome": "cd420", "arms": "all", "control": "0"}
    table = baseline_on(page_of(frame, **roles, features=names))
    for name in names:
        for arm, own in frame.groupby("arms")[name]:
            assert is_right(table[f"{name}, mean (SD)"][arm], own.mean(), own.std())
