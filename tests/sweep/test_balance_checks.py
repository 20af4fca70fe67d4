"""The checks of a past trial raise no false alarm on real ones."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from raydesign.checks import balance
from raydesign.columns.arms import fit_arms
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.trial import TrialCoding, TrialColumns, TrialReader
from raydesign.core.direction import Direction
from raydesign.datasets.registry import DATASETS
from raydesign.tables.table import open_table

CONSTANT_CHANCES = [
    *["elaia1", "information", "jobcorps", "jtpa", "krw_resumes", "legislators", "ml2_trolley"],
    *["oregon", "penn_bonus", "star", "synbiotic", "voting5", "wi_secrecy"],
]
ACTG = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender str2 symptom cd40 cd80"


def findings(source, treatment="arm", outcome="outcome", control="control", features=None):
    """For each arm against control: the suspected unit, and the unequal chances."""
    table = open_table(source)
    batch = pa.concat_tables(batch for batch, _ in table.batches(table.columns))
    numbers, roles = np.arange(len(batch)), TrialColumns.of(table, treatment, outcome, features)
    column, found = table.column(batch, numbers, treatment), []
    encoding = fit_encoding(batch, numbers, table, roles.features)
    for treated in sorted(set(column.distinct[0]) - {control}):
        reader = TrialReader(roles, fit_arms(column, control, treated), Direction("continuous"))
        sample = TrialCoding(reader, encoding).apply(batch, numbers, table)
        suspect = balance.suspected_unit(sample, roles, table)
        found.append((suspect, balance.unequal_chances(sample, encoding, suspect, table)))
    return found


@pytest.mark.parametrize("name", CONSTANT_CHANCES)
def test_a_trial_with_constant_chances_passes(real_data, name):
    assert all(each == (None, None) for each in findings(real_data / "trials" / f"{name}.csv.gz"))


@pytest.mark.parametrize(
    ("name", "roles", "features"),
    [
        ("voting.csv.gz", ("messages", "primary2006", "Control"), None),
        (
            "hillstrom.csv.gz",
            ("segment", "visit", "No E-Mail"),
            DATASETS["hillstrom"].defaults["features"],
        ),
        ("starbucks_training.csv.gz", ("Promotion", "purchase", "No"), None),
        ("actg175.txt.gz", ("arms", "cd420", "0"), ACTG.split()),
        ("criteo_10k.csv.gz", ("treatment", "visit", "0"), [f"f{n}" for n in range(12)]),
        ("ist.csv.gz", ("RXASP", "AGE", "N"), ["RDELAY", "RCONSC", "SEX", "RSBP", "STYPE"]),
    ],
)
def test_so_do_those_in_their_own_shapes(real_data, name, roles, features):
    assert all(each == (None, None) for each in findings(real_data / name, *roles, features))


@pytest.mark.parametrize("name", ["immigration_conjoint", "voting5"])
def test_a_clustered_trial_is_pointed_out_and_not_refused(real_data, name):
    found = findings(real_data / "trials" / f"{name}-clustered.csv.gz")
    assert all(each == ("cluster", None) for each in found)


@pytest.mark.parametrize(("name", "column"), [("star", "school"), ("jobcorps", "female")])
def test_a_stratified_trial_is_caught(real_data, name, column):
    frame = pd.read_csv(real_data / "trials" / f"{name}-stratified.csv.gz").drop(columns="stratum")
    assert all(each == (None, balance.UnequalChances([column], True)) for each in findings(frame))


def test_chances_that_differ_between_many_small_sites_are_caught():
    rng = np.random.default_rng(0)
    site = rng.integers(250, size=10_000)
    treated = rng.random(10_000) < rng.uniform(0.35, 0.65, 250)[site]
    frame = pd.DataFrame({"site": [f"s{n}" for n in site], "arm": 1 * treated, "outcome": 0})
    assert findings(frame, control="0") == [(None, balance.UnequalChances(["site"], True))]


def test_a_rule_for_the_arm_is_not_taken_for_an_id():
    rng = np.random.default_rng(0)
    age = rng.integers(18, 80, 2000)
    frame = pd.DataFrame({"age": age, "arm": 1 * (age > 50), "outcome": 0})
    assert findings(frame, control="0") == [(None, balance.UnequalChances(["age"], True))]
