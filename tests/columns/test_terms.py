"""What is said of encoded features must be true of the user's own table."""

import numpy as np
import pandas as pd
import pytest

from raydesign.columns.kinds import fit_encoding
from raydesign.columns.terms import (
    Condition,
    answers_to,
    shortened,
    spellings_in,
    terms_of,
    traits_of,
)
from raydesign.tables.table import open_table

SIZE = 2000


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)

    def with_blanks(values):
        return pd.Series(values).mask(rng.random(SIZE) < 0.1)

    frame = pd.DataFrame(
        {
            "age": with_blanks(rng.integers(18, 80, SIZE)),
            "income": np.round(rng.lognormal(10, 1, SIZE), 2),
            "spent": np.where(rng.random(SIZE) < 0.85, 0, rng.exponential(0.003, SIZE)),
            "kids": rng.poisson(1, SIZE),
            "dose": rng.choice([0.1, 0.25, 2.675], SIZE),
            "joined": pd.Timestamp("2020-01-01")
            + pd.to_timedelta(rng.integers(900, size=SIZE), "D"),
            "region": with_blanks(rng.choice(["North", "South", "Zoë's"], SIZE)),
            "member": rng.choice(["Yes", "No"], SIZE),
            "asked": with_blanks(rng.choice(["Yes", "No"], SIZE)),
            "plan": rng.choice(["Basic", "Pro"], SIZE),
            "shop": rng.choice([f"S{n}" for n in range(40)], SIZE),
        }
    )
    table = open_table(frame)
    ((batch, numbers),) = table.batches(table.columns)
    encoding = fit_encoding(batch, numbers, table, table.columns)
    terms = terms_of(encoding, spellings_in(encoding, batch, numbers, table))
    return frame, {t.feature.name: t for t in terms}, encoding.transform(batch, numbers, table)


def meets(condition, frame):
    column = frame[condition.column]
    if condition.value is None:
        return column.isna() == (condition.test == "is blank")
    test = {"<=": column.le, ">": column.gt, "is": column.eq, "is not": column.ne}[condition.test]
    return test(condition.value).where(column.notna(), condition.or_blank).astype(bool)


def test_each_question_picks_the_rows_that_its_words_pick(people):
    frame, terms, features = people
    for name, term in terms.items():
        questions = list(term.questions(features, 20))
        assert questions, name
        for question, said in zip(questions, answers_to(questions, features).T, strict=True):
            assert 0 < said.sum() < SIZE, question
            assert np.array_equal(meets(question.yes, frame), said), question
            assert np.array_equal(meets(question.no, frame), ~said), question


def test_thresholds_are_round_and_labels_are_spelt_as_the_user_spelt_them(people):
    _, terms, features = people
    said = {name: [str(q.no) for q in t.questions(features, 20)] for name, t in terms.items()}
    assert said["dose"] == ["dose > 0.1", "dose > 0.25"]
    assert said["member"] == ["member is 'Yes'"]
    assert all(each.endswith("00") for each in said["income"])


def test_segments_are_the_values_or_else_fifths(people):
    frame, terms, features = people

    def named(name):
        place, names = terms[name].segments(features)
        return pd.Series(np.array(names)[place])

    for name in ("region", "member", "asked", "plan", "kids", "dose"):
        assert named(name).tolist() == frame[name].fillna("(blank)").astype(str).tolist()
    assert named("shop").where(named("shop") != frame.shop).dropna().unique().tolist() == [
        "(other)"
    ]
    ages = frame.age.groupby(named("age")).agg(["min", "max", "size"]).drop("(blank)")
    assert ages["size"].tolist() == pytest.approx([0.9 * SIZE / 5] * 5, rel=0.25)
    assert all(
        name.endswith(f"up to {most:.0f}") for name, most in ages["max"].items() if most < 79
    )


def test_a_groups_traits_are_weighted_means_in_the_columns_own_units(people):
    frame, terms, features = people
    group = ((frame.income > 40_000) & (frame.region == "North")).to_numpy()
    share = np.random.default_rng(1).random(SIZE)
    found = {each.column: each for each in traits_of(list(terms.values()), features, share, group)}
    assert (found["region"].level, found["region"].mean) == ("North", pytest.approx(1))
    assert (found["income"].mean, found["income"].others) == pytest.approx(
        [np.average(frame.income, weights=share * side) for side in (group, ~group)], rel=1e-4
    )


def test_only_implied_conditions_are_dropped():
    over, older = Condition("age", ">", 30.0, True), Condition("age", ">", 50.0)
    under = Condition("age", "<=", 70.0)
    assert shortened([over, under, older]) == (under, older)
