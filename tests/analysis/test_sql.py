"""The rule's SQL, in real databases, against the rule as it reads."""

import contextlib
import sqlite3

import duckdb
import numpy as np
import pandas as pd
import pytest

from raydesign import Policy, RaydesignError, ReadOptions, analyze
from tests.analysis.trials import ROLES, by_rule, trial

SIZE = 1500
LABELS = ["O'Brien", "'); DROP TABLE t; --", "École\\", "%"]


def in_sqlite(frame, sql):
    with contextlib.closing(sqlite3.connect(":memory:")) as database:
        frame.to_sql("t", database)
        return [arm for (arm,) in database.execute(f'SELECT {sql} FROM t ORDER BY "index"')]


def in_duckdb(frame, sql):
    with duckdb.connect(config={"enable_external_access": False}) as database:
        database.register("t", frame)
        return [arm for (arm,) in database.execute(f"SELECT {sql} FROM t").fetchall()]


def columns(rng):
    """Each with those who gain."""
    numbers, labels = rng.normal(size=SIZE).round(2), pd.Series(rng.choice(LABELS, SIZE))
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 200, SIZE), "h")
    respelt = labels.where(numbers > -0.5, " " + labels.str.upper())
    yield "number", numbers, numbers > 0.3
    yield "low number", numbers, numbers < -0.3
    tenths = (rng.integers(1, 5, SIZE) / 10).astype(np.float32).astype(float)
    yield "single precision", tenths, tenths > 0.35
    yield "two fractions", np.where(numbers > 0, tenths.max(), tenths.min()), numbers > 0
    yield "date", times, times > "2024-01-05"
    yield "zero or one", 1.0 * (numbers > 0), numbers > 0
    yield "yes or no", np.where(numbers > 0, "Yes", "No"), numbers < 0
    yield "true or false", pd.array(numbers > 0, "boolean"), numbers > 0
    yield "padded code", np.where(numbers > 0, "007", "07"), numbers > 0
    for label in LABELS[:3]:
        yield label, respelt, labels == label
    yield "all but one label", labels, labels != "%"


CASES = {name: each for name, *each in columns(np.random.default_rng(0))}


@pytest.mark.parametrize("blanks", ["none", "gain", "do not gain"])
@pytest.mark.parametrize("case", CASES)
def test_it_gives_each_row_the_rules_arm(case, blanks, tmp_path):
    (values, gains), rng, name = CASES[case], np.random.default_rng(1), 'my "select"; --ü'
    blank = (rng.random(SIZE) < 0.25) & (blanks != "none")
    frame = pd.DataFrame({name: pd.Series(values).mask(blank), "arm": rng.integers(2, size=SIZE)})
    gains = np.where(blank, blanks == "gain", gains)
    frame["y"] = rng.normal(2 * frame.arm * gains)
    rule = analyze(frame, **ROLES, cost=1, features=name, policy=tmp_path / "p.json").rule
    sql, expected = Policy.load(tmp_path / "p.json").sql(), by_rule(rule, frame).tolist()
    assert np.mean(expected == gains) > 0.9
    assert in_sqlite(frame, sql) == in_duckdb(frame, sql) == expected


def test_what_the_analysis_took_for_blank_is_blank(tmp_path):
    frame, rng = trial(SIZE), np.random.default_rng(1)
    blank = rng.random((2, SIZE)) < 0.3
    frame = frame.assign(
        age=frame.age.mask(blank[0], -999), region=frame.region.mask(blank[1], "N/A")
    )
    frame["y"] = rng.normal(2 * frame.arm * blank.any(axis=0))
    read = ReadOptions(missing=["-999"])
    analyze(frame, **ROLES, cost=1, read=read, policy=tmp_path / "p.json")
    sql = Policy.load(tmp_path / "p.json").sql()
    assert in_sqlite(frame, sql) == in_duckdb(frame, sql) == blank.any(axis=0).tolist()


def test_without_features_it_is_the_advised_arm_or_nothing(tmp_path):
    frame, path = trial(400)[["arm", "y"]], tmp_path / "p.json"
    analyze(frame, **ROLES, policy=path)
    assert in_sqlite(frame, Policy.load(path).sql()) == [1] * 400
    analyze(frame, **ROLES, policy=path, cost=0.2, spend=0.1)
    with pytest.raises(RaydesignError, match="has no rule"):
        Policy.load(path).sql()
