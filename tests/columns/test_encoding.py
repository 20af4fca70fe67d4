import numpy as np
import pandas as pd
import pytest

from raydesign import RaydesignError
from raydesign.columns.arms import fit_arms
from raydesign.columns.encoding import Encoding
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.leaks import leaks_in
from raydesign.columns.outcomes import fit_event, infer_outcome_type
from raydesign.columns.trial import TrialCoding, TrialColumns, TrialReader
from raydesign.core.direction import Direction
from raydesign.tables.table import open_table

RNG = np.random.default_rng(0)
N = 2000
MESSY = pd.DataFrame(
    {
        "customer_id": RNG.permutation(10 * N)[:N],
        "comment": [f"note {n}" for n in range(N)],
        "same": 1,
        "empty": None,
        "age": np.where(RNG.random(N) < 0.1, np.nan, RNG.integers(18, 90, N)),
        "member": RNG.choice(["Yes", "no", "YES ", "N"], N),
        "tier": RNG.choice(["Gold", "gold ", "Silver", "Bronze", ""], N),
        "shop": [f"s{n}" for n in RNG.integers(400, size=N)],
        "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(900, size=N), "D"),
        "spend": [1e12, np.inf, *RNG.normal(50, 10, N - 2).round(2)],
    }
)


def opened(source):
    table = open_table(source)
    return table, *next(table.batches(table.columns))


def fitted(source, **options):
    table, batch, numbers = opened(source)
    encoding = fit_encoding(batch, numbers, table, table.columns, **options)
    return encoding, encoding.transform(batch, numbers, table)


def test_each_kind_of_column_is_handled_and_explained():
    encoding, matrix = fitted(MESSY)
    assert {f.name: f.summary() for f in encoding.features} == {
        "age": "continuous, with missing values",
        "member": "binary",
        "tier": "categorical, 4 levels",
        "shop": "categorical, 31 levels",
        "joined": "date",
        "spend": "continuous",
    }
    assert dict(encoding.left_out) == {
        "customer_id": "looks like an id",
        "comment": "looks like an id or free text",
        "same": "is constant",
        "empty": "has no values",
    }
    assert all(
        word in " ".join(encoding.notes) for word in ("categories", "dates", "infinite", "outliers")
    )
    assert matrix[:2, -1].tolist() == pytest.approx([8, 8], abs=0.02)
    assert matrix[2:, -1].std() == pytest.approx(1, abs=0.05)
    assert np.array_equal(matrix[:, 1], MESSY.age.isna())


@pytest.mark.parametrize(
    "dates", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y %H:%M", "%d.%m.%y", "%d-%b-%Y"]
)
def test_text_encodes_as_typed_columns_do(tmp_path, dates):
    MESSY.to_csv(tmp_path / "t.csv", index=False, sep=";", decimal=",", date_format=dates)
    assert np.array_equal(fitted(tmp_path / "t.csv")[1], fitted(MESSY)[1])


def test_the_tail_beside_a_point_mass_keeps_its_spread():
    values = np.append(np.zeros(1980), np.arange(1.0, 21))
    np.testing.assert_allclose(
        fitted(pd.DataFrame({"x": values}))[1][-10:-1, 0],
        ((values - values.mean()) / values.std())[-10:-1],
        rtol=0.02,
    )


def test_a_stored_encoding_treats_new_rows_as_it_did_the_old():
    encoding, matrix = fitted(MESSY)
    table, batch, numbers = opened(
        MESSY.iloc[5:8, ::-1].assign(tier=[*MESSY.tier[5:7], "Platinum"])
    )
    again = Encoding.from_json(encoding.to_json()).transform(batch, numbers, table)
    assert np.array_equal(again[:2], matrix[5:7])
    assert not again[2, 3:7].any()


def test_what_cannot_be_decided_is_refused():
    with pytest.raises(RaydesignError, match="day or the month first"):
        fitted(pd.DataFrame({"day": ["01/02/2024", "03/04/2024", "05/06/2024"]}))
    numbers = pd.DataFrame({"dose": [*map(str, range(40)), "high"] * 3})
    with pytest.raises(RaydesignError, match=r"'high' in data row 41.*`categorical`"):
        fitted(numbers)
    assert fitted(numbers, categorical=["dose"])[0].features[0].kind == "categorical"
    with pytest.raises(RaydesignError, match="more than 1,000 columns"):
        fitted(pd.DataFrame(RNG.normal(size=(12, 1001))))
    assert "-999" in fitted(pd.DataFrame({"age": [-999, *range(20, 60)] * 2}))[0].notes[0]


def arms(labels, control=None, treated=None):
    table, batch, numbers = opened(pd.DataFrame({"arm": labels}))
    column = table.column(batch, numbers, "arm")
    return fit_arms(column, control, treated).of(column).tolist()


@pytest.mark.parametrize(
    "labels",
    [
        [1, 0],
        [1.0, 0.0],
        [True, False],
        ["Y", "n"],
        ["yes", " NO"],
        ["TRUE", "false"],
        ["Drug", "Placebo"],
        ["treated", "x"],
    ],
)
def test_arms_that_say_what_they_are(labels):
    assert arms(labels) == [1, 0]


@pytest.mark.parametrize("labels", [["A", "B"], [1, 2], [0, 2], [0, 1, 2], ["Control", "A", "B"]])
def test_the_control_is_never_guessed(labels):
    with pytest.raises(RaydesignError, match=f"holds .*'{labels[-1]}'.*`control` and `treated`"):
        arms(labels)


def test_named_arms():
    assert arms(["None", "e-mail ", "SMS", ""], "none", "E-Mail") == [0, 1, -1, -2]
    assert arms([1, 2], control="2") == [1, 0]
    with pytest.raises(RaydesignError, match=r"holds 'A', 'B'\. It has no 'C'"):
        arms(["A", "B"], "A", "C")


def test_an_arm_called_none_is_never_passed_over():
    for labels in (["None", "Email"], ["None", "Email", "SMS"]):
        with pytest.raises(RaydesignError, match="also holds 'None'"):
            arms(labels, treated="Email")
    assert arms(["0", "1", "None"]) == [0, 1, -2]


def outcome_column(values):
    table, batch, numbers = opened(pd.DataFrame({"y": values}))
    return table.column(batch, numbers, "y")


@pytest.mark.parametrize("values", [[1, 2], [-1, 1], [1, 5], [1, 2, 9], [1, 2, -9, 99]])
def test_codes_for_yes_and_no_are_not_taken_for_amounts(values):
    with pytest.raises(RaydesignError, match="look like codes"):
        infer_outcome_type(outcome_column(values))


@pytest.mark.parametrize("values", [[0, 2], [0, 1, 2], [1, 2, 3], [9.99, 19.99], [10, 20]])
def test_amounts_with_few_values_stay_amounts(values):
    assert infer_outcome_type(outcome_column(values)) == "continuous"


def test_an_event_is_matched_as_a_label_and_is_never_missing():
    column = outcome_column(["None", "mild ", "", "MILD"])
    np.testing.assert_array_equal(fit_event(column, "none").of(column), [1, 0, np.nan, 0])
    with pytest.raises(RaydesignError, match="is never 'severe'"):
        fit_event(column, "severe")
    with pytest.raises(RaydesignError, match="say which value is the event with `event`"):
        infer_outcome_type(column)


def coded(source, treatment, outcome, features=None, control=None, treated=None):
    table, batch, numbers = opened(source)
    roles = TrialColumns.of(table, treatment, outcome, features, None)
    encoding = fit_encoding(batch, numbers, table, roles.features)
    found = fit_arms(table.column(batch, numbers, treatment), control, treated)
    direction = Direction(infer_outcome_type(table.column(batch, numbers, outcome)))
    coding = TrialCoding(TrialReader(roles, found, direction), encoding)
    return coding.apply(batch, numbers, table), encoding


def test_missing_outcomes_are_counted_and_never_filled_in():
    frame = pd.DataFrame(
        {"t": [0, 1, 1, 0, 1], "y": ["yes", "", "no", "N", "NA"], "x": [1.5, 2, 3, 4, 5]}
    )
    batch, _ = coded(frame, "t", "y")
    assert (batch.rows.number.tolist(), batch.rows.outcome.tolist()) == ([0, 2, 3], [1, 0, 0])
    assert batch.left_out == {"in the arm '1' have no outcome": 2}
    with pytest.raises(
        RaydesignError, match="'-999' in data row 2, but the outcome must be 0 or 1"
    ):
        coded(frame.assign(y=[1, -999, 0, 0, 1]), "t", "y")


def leaks(*arguments, **options):
    batch, encoding = coded(*arguments, **options)
    return set(leaks_in(batch.rows, encoding))


def test_features_that_give_the_game_away_are_named(real_data):
    assert leaks(real_data / "criteo_10k.csv.gz", "treatment", "visit") >= {
        "treatment_group",
        "exposure",
        "conversion",
    }
    hillstrom = {"control": "No E-Mail", "treated": "Mens E-Mail"}
    assert leaks(real_data / "hillstrom.csv.gz", "segment", "visit", **hillstrom) == {
        "conversion",
        "spend",
    }
    assert leaks(real_data / "hillstrom.csv.gz", "segment", "conversion", **hillstrom) == {
        "visit",
        "spend",
    }
    assert not leaks(
        real_data / "criteo_10k.csv.gz", "treatment", "visit", [f"f{n}" for n in range(12)]
    )
