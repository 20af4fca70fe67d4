"""Codes, labels, dates and ids that could pass for something else."""

import json
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from raydesign import RaydesignError, ReadOptions
from raydesign.checks.features import FeatureCheck, profiles_of
from raydesign.columns.arms import fit_arms
from raydesign.columns.codes import suspected_codes
from raydesign.columns.costs import cost_values
from raydesign.columns.encoding import Encoding
from raydesign.columns.groups import stratum_keys
from raydesign.columns.ids import ids_of
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.outcomes import fit_event, outcomes_of, require_no_codes
from raydesign.columns.trial import TrialColumns, TrialReader
from raydesign.core.direction import Direction
from raydesign.tables.table import open_table

AGES = [str(age) for age in range(20, 60)]


def opened(values, **options):
    table = open_table(pa.table({"f": values}), ReadOptions(**options))
    return *next(table.batches(["f"])), table


def column(values, **options):
    batch, numbers, table = opened(values, **options)
    return table.column(batch, numbers, "f")


def fitted(values, categorical=(), **options):
    rows = opened(values, **options)
    return fit_encoding(*rows, ["f"], chosen=True, categorical=categorical)


def read(values, **options):
    return fitted(values, **options).features[0].values(column(values, **options))


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        (["F", "N", "T", "Y", "Q"], {"f", "n", "t", "y", "q"}),
        (["F", "M"], {"f", "m"}),
        (["F", "N"], {"f", "n"}),
        (["NO", "SE", "0"], {"no", "se", "0"}),
        (["NA", "EU", "APAC", ""], {"na", "eu", "apac", None}),
        (["NA", "Gold", "Silver", ""], {"gold", "silver", None}),
        (["None", "Mild", "Severe", ""], {"none", "mild", "severe", None}),
        (["-", "+", "++", ""], {"-", "+", "++", None}),
        (["250.1", "250.10", "V58.6"], {"250.1", "250.10", "v58.6"}),
        (["008.45", "8.45", "401.9"], {"008.45", "8.45", "401.9"}),
        (["1E2", "10E1", "3E4"], {"1e2", "10e1", "3e4"}),
        (["1", "1.0", "2", "5+"], {"1", "2", "5+"}),
        ([*AGES[:12], "11A", "11B"], {*AGES[:12], "11a", "11b"}),
    ],
)
def test_labels_stay_apart(labels, levels):
    assert set(fitted(labels * 9).features[0].levels) == levels


def test_numbers_that_are_named_as_categories_are_kept_as_written():
    for codes in (["250.1", "250.10", "250"], ["1234567890123456781", "1234567890123456782", "3"]):
        assert len(fitted(codes, categorical=["f"]).features[0].levels) == 3
    doses = fitted(["0.50", "1.00", "2.00"], categorical=["f"])
    assert doses.transform(*opened([0.5, 1, 2])).tolist() == np.eye(3).tolist()


def test_the_user_settles_what_means_missing():
    towns = ["Nan", "Lampang", "None", ""]
    encoding = fitted(towns, not_missing="Nan", missing="None")
    assert set(encoding.features[0].levels) == {"nan", "lampang", None}


def test_a_label_that_pandas_has_blanked_finds_its_level():
    encoding = fitted(["None", "Mild", "Severe"])
    assert np.array_equal(*(encoding.transform(*opened([each, "Mild"])) for each in ("None", None)))


def test_letters_are_yes_and_no_only_by_themselves():
    assert read(["F", "N", "T", "Y"]).tolist() == [0, 0, 1, 1]
    with pytest.raises(RaydesignError, match="'T' in data row 41, which is not a number"):
        fitted([*AGES, "T"])


def test_arms_strata_and_events_keep_letters_and_versions_apart():
    arms = column(["F", "N", "A", "1.1", "1.10"])
    assert fit_arms(arms, "F", "1.1").of(arms).tolist() == [0, -1, -1, 1, -1]
    assert len(set(stratum_keys([arms]))) == 5
    assert np.array_equal(*(stratum_keys([column(each)]) for each in ([1, 2], [1.0, 2.0])))
    with pytest.raises(RaydesignError, match="one other value"):
        fit_event(column(["Severe", "Mild", "Mild", "None"]), "Severe")


@pytest.mark.parametrize(
    "codes", [["UNK", "NASK", "ASKU", "NAVU", "NI"], [".a", ".b"], ["Refused", "Don't know"]]
)
@pytest.mark.parametrize("numbers", [AGES, ["1", "2", "3", "4", "5"]])
def test_words_for_not_known_leave_a_number_a_number(numbers, codes):
    np.testing.assert_array_equal(
        read(numbers + codes), [*map(float, numbers), *[np.nan] * len(codes)]
    )
    assert repr(codes[0]) in fitted(numbers + codes).notes[0]


def test_other_words_among_numbers_are_listed_in_the_refusal():
    with pytest.raises(RaydesignError, match=r"`missing=\['X', 'Z', 'lost', 'tbc', 'void'\]`"):
        fitted([*AGES * 3, "X", "Z", "lost", "tbc", "void"])


RNG = np.random.default_rng(0)
SHAPES = {
    "ages": RNG.integers(18, 100, 900),
    "scale": RNG.integers(1, 6, 900),
    "changes": RNG.normal(0, 40, 900).round(),
    "scores": RNG.normal(9, 4, 900).round(),
    "visits": RNG.poisson(2, 900),
    "spend": (RNG.random(900) < 0.3) * RNG.lognormal(4, 1, 900).round(),
    "prices": RNG.choice([0, 0, 0, 9, 49, 99, 999], 900),
    "signs": RNG.integers(-1, 2, 900),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_ordinary_numbers_are_not_taken_for_codes(shape):
    assert [suspected_codes(SHAPES[shape][:n] * 1.0) for n in (5, 40, 900)] == [[], [], []]


@pytest.mark.parametrize(
    ("shape", "codes"),
    [
        ("ages", [998, 999]),
        ("ages", [-1]),
        ("scale", [8, 9]),
        ("scale", [-9, 77, 88]),
        ("changes", [-9999, 9999]),
        ("visits", [99]),
        ("spend", [-9, -8, -7]),
        ("spend", [-1]),
        ("spend", [-2147483648, 999999]),
        ("prices", [-99.9]),
    ],
)
def test_codes_are_found_and_a_feature_is_warned_of(shape, codes):
    values = np.append(SHAPES[shape], np.repeat(codes, 20)) * 1.0
    assert suspected_codes(values) == codes
    assert f"`missing={list(map(str, codes))}`" in fitted(values).notes[0]
    for option in ("missing", "not_missing"):
        assert "`missing" not in "".join(fitted(values, **{option: codes}).notes)


def test_a_narrow_float_holds_the_code_that_was_named():
    assert np.isnan(column(np.float32([-99.9, 1]), missing=-99.9).numbers()[0])


@pytest.mark.parametrize(
    "form",
    [
        *("%d%b%Y", "%d%b%y", "%d%b%Y:%H:%M:%S", "%d%b%Y %H:%M:%S", "%d-%b-%y", "%B %d, %Y"),
        *("%m/%d/%y", "%d.%m.%y", "%Y-%m-%dT%H:%M:%SZ", "%Y-%b-%d", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_dates_as_statistics_packages_write_them(form):
    born = pd.to_datetime(["1955-03-15", "1968-07-21", "1969-11-30", "1990-01-25", "2003-05-02"])
    assert read(list(born.strftime(form))).tolist() == (born - pd.Timestamp(0)).days.tolist()


@pytest.mark.parametrize(
    "months", [["1970m1", "1970m4"], ["1970q1", "1970Q2"], ["JAN1970", "APR1970"]]
)
def test_a_month_or_a_quarter_is_its_first_day(months):
    assert read(months).tolist() == [0, 90]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ([f"03/15/{year:02}" for year in range(100)], "century is ambiguous"),
        (["03/15/20", "03/15/70"], "century is ambiguous"),
        ([f"24-01-{day:02}" for day in range(1, 32)], "year first or last"),
    ],
)
def test_two_digit_years_that_nothing_settles_are_refused(dates, message):
    with pytest.raises(RaydesignError, match=message):
        fitted(dates)


def test_a_date_for_no_date_is_warned_of_and_can_be_missing():
    texts = ["2020-01-02", "2021-03-04", "9999-12-31"]
    for dates in (texts, pa.array(texts).cast(pa.date32())):
        assert "`missing=['9999-12-31']`" in fitted(dates).notes[0]
        assert np.isnan(read(dates, missing="9999-12-31")).tolist() == [False, False, True]


def test_a_column_shows_its_own_decimal_mark():
    assert read(["1.675,17", "509,07", "3.623"]).tolist() == [1675.17, 509.07, 3623]


def test_an_encoding_from_before_readings_were_stored_reads_as_it_did():
    def stored(**feature):
        content = {"features": [{"name": "f", "levels": []} | feature], "left_out": [], "notes": []}
        return Encoding.from_json(json.dumps(content))

    labels = stored(kind="categorical", levels=[None, "0", "250.1"])
    places = labels.transform(*opened(["None", "F", "N", "250.10"])).argmax(axis=1)
    assert places.tolist() == [0, 1, 1, 2]
    days = stored(kind="date").features[0].values(column(["01/01/69", "01/01/68"]))
    assert days.tolist() == [-365, 35_794]
    numbers = stored(kind="continuous").features[0].values(column(["3.623", "509,07", "T"]))
    assert numbers.tolist() == [3.623, 509.07, 1]


def test_uuid_and_decimal_ids_are_as_a_warehouse_prints_them():
    key = uuid.UUID("f7f11bc2-e8dd-4315-8b9d-f5c38af63a4a")
    for kind in (pa.uuid(), pa.binary(16)):
        assert ids_of(column(pa.array([key.bytes], kind))).to_pylist() == [str(key)]
    texts = ["0", "100", "12.5", "12345678901234567890123456789"]
    numeric = pa.array(map(Decimal, texts), pa.decimal128(38, 9))
    assert ids_of(column(numeric)).to_pylist() == texts


def unseen(old, new):
    encoding = fitted(old)
    profiles = profiles_of(encoding, encoding.transform(*opened(old)))
    (check := FeatureCheck(encoding, profiles, "the analysis", "")).add(*(rows := opened(new)))
    check.require_known_labels("new.csv")
    return check.warnings(rows[2])


SHOPS = [f"shop {n % 60}" for n in range(600)]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (["M", "F"], ["Male", "Female"]),
        ([1, 2], [0, 0, 1]),
        (SHOPS, [shop.replace(" ", "-") for shop in SHOPS]),
    ],
)
def test_labels_that_were_never_seen_are_refused_in_most_rows(old, new):
    with pytest.raises(RaydesignError, match=f"column 'f' has values .*'{new[0]}'"):
        unseen(old, new)


def test_a_few_new_labels_or_blanks_are_counted_and_known_ones_pass():
    assert "in 1 of 4 rows" in unseen(["M", "F"], ["m", "F ", "M", "X"])[0]
    assert "blank in 2 of 3 rows" in unseen([1.5, 2, 3], [None, None, 1])[0]
    assert unseen(SHOPS, SHOPS[::7]) == unseen([0, 1], ["yes", "N"]) == []


@pytest.mark.slow
def test_no_real_trial_is_refused_or_warned_of_without_cause(real_data):
    warned = set()
    for path in real_data.glob("**/*.gz"):
        table = open_table(path)
        batch, numbers = next(table.batches(table.columns))
        batch, numbers = batch[:20_000], numbers[:20_000]
        notes = fit_encoding(batch, numbers, table, table.columns).notes
        warned |= {note.split("'")[1] for note in notes if "missing" in note}
        for name in {"outcome", "spend", "cd420"} & set(table.columns):
            outcomes = outcomes_of(each := table.column(batch, numbers, name), "continuous")
            require_no_codes(each, outcomes, outcomes)
    # The stroke trial's hours, minutes and six-month status do have 99 and 9 beyond their range.
    assert warned == {"HOURLOCAL", "MINLOCAL", "OCCODE"}


def test_a_few_far_values_still_get_a_scale():
    values = [9, 136, -3e16, 9]
    assert fitted(values).transform(*opened(values)).argmin() == 2


def test_new_rows_in_another_form_of_date_are_read_by_their_own_evidence():
    (feature,) = fitted(["1970-01-05", "1970-03-04", "1971-01-01"]).features
    assert feature.values(column(["02/01/70", "13/01/70"])).tolist() == [1, 12]
    with pytest.raises(RaydesignError, match="day or the month first"):
        feature.values(column(["02/01/1970"]))


def test_a_code_is_also_found_in_new_rows_in_costs_and_beyond_a_sample():
    coded = [*SHAPES["ages"].tolist(), -999]
    assert "`missing=['-999']`" in unseen(SHAPES["ages"], coded)[0]
    with pytest.raises(RaydesignError, match="looks like a code"):
        cost_values(["f"], *opened(coded), binary=False)
    table = open_table(pa.table({"t": np.arange(901) % 2, "y": coded}))
    batch, numbers = next(table.batches(table.columns))
    arms = fit_arms(table.column(batch, numbers, "t"), None, None)
    reader = TrialReader(
        TrialColumns("t", "y", ()), arms, Direction("continuous"), amounts=SHAPES["ages"] * 1.0
    )
    with pytest.raises(RaydesignError, match="'-999' in data row 901"):
        reader.read(batch, numbers, table)
