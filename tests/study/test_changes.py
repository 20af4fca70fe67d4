"""A population that changes, people who are brought, clusters and strata."""

import json
import shutil
import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from raydesign import RaydesignError, Study
from raydesign.study.log import open_log
from tests.study.households import households, outcomes_for

FIXTURES = Path(__file__).parents[1] / "fixtures"
PEOPLE, LATER = households(240), households(60, first=1000)
OPTIONS = {
    "plain": {},
    "strata": {"strata": ["site"], "arms": ["none", "mail", "call"]},
    "clusters": {"unit": "household", "strata": ["site"]},
    "money": {"enrol_costs": [0.5, "price"], "design": "auto"},
    "thompson": {"design": "thompson"},
}


@pytest.fixture(scope="module")
def templates(local_ray, tmp_path_factory):
    home, plan = tmp_path_factory.mktemp("changes"), {"goal": "ate", "budget": 400, "seed": 0}
    for name, own in OPTIONS.items():
        Study.create(home / name, PEOPLE, features=["x", "z"], resolution=3, **plan, **own)
    return home


@pytest.fixture
def opened(templates, tmp_path):
    def copy(kind="plain", name="study"):
        return Study(shutil.copytree(templates / kind, tmp_path / name))

    return copy


@pytest.fixture
def bare(local_ray, tmp_path):
    def make(**options):
        options = {"goal": "ate", "budget": 300, "seed": 0} | options
        return Study.create(tmp_path / "study", **options)

    return make


def history(study):
    return study.log().drop(columns="at")


@pytest.mark.parametrize("kind", ["plain", "money", "thompson"])
def test_the_excluded_are_never_drawn_and_newcomers_are(opened, kind):
    study = opened(kind)
    first = study.assign(50)
    gone = PEOPLE.id[:450]
    done = study.update(exclude=gone, add=LATER)
    enrolled = int(first.id.isin(gone).sum())
    assert (done.added, done.excluded) == (len(LATER), 450 - enrolled)
    assert done.excluded_enrolled == enrolled
    left = {*PEOPLE.id, *LATER.id} - {*gone, *first.id}
    assert done.eligible == study.status().eligible == len(left)
    later = pd.concat([study.assign(100), study.assign(len(left) - 100)])
    assert len(later) == len({*later.id} & left) > 0.9 * len(left)
    if kind != "money":  # Which ends a batch where its money does.
        assert len(later) == len(left)
        with pytest.raises(RaydesignError, match="0 people are eligible"):
            study.assign(1)


def test_each_eligible_person_is_drawn_with_the_logged_chance(opened, tmp_path):
    study = opened()
    study.update(exclude=PEOPLE.id[::2], add=LATER)
    study.assign(100)
    counts, runs = pd.Series(0.0, [*PEOPLE.id, *LATER.id]), 60
    for run in range(runs):
        folder = shutil.copytree(tmp_path / "study", tmp_path / str(run))
        with open_log(folder, writing=True) as log:
            log.tables.execute("UPDATE plan SET json = json_set(json, '$.seed', ?)", [run])
        batch = Study(folder).assign(150)
        counts[batch.id] += 0.5 / batch.probability.to_numpy() / runs
    eligible = counts[counts > 0]
    assert len(eligible) == study.status().eligible
    assert eligible.filter(LATER.id).mean() == pytest.approx(1, abs=0.1)
    assert eligible.std() < 0.3


def test_an_update_again_changes_nothing(opened):
    study, untouched = opened(), opened(name="untouched")
    assert study.update(add=PEOPLE).unchanged == len(PEOPLE)
    assert study.assign(40).equals(untouched.assign(40))
    change = {"exclude": [*PEOPLE.id[:9], "nobody"], "add": pd.concat([LATER, PEOPLE.assign(x=1)])}
    first, before = study.update(**change), history(study)
    assert first.refreshed + first.kept_as_enrolled + first.kept_out == len(PEOPLE)
    again = study.update(**change)
    assert (again.added, again.refreshed, again.excluded, again.excluded_unknown) == (0, 0, 0, 0)
    assert history(study).equals(before)
    assert set(before.id[before.event == "exclusion"]) == set(change["exclude"])


def test_the_enrolled_keep_their_features_and_the_others_get_new_ones(opened, tmp_path):
    study = opened()
    study.assign(30)
    with open_log(tmp_path / "study") as log:
        before = log.assignments.features(range(30))
    study.update(add=PEOPLE.assign(x=0.25))
    study.assign(30)
    with open_log(tmp_path / "study") as log:
        assert log.assignments.features(range(30)) == before
        after = np.frombuffer(log.assignments.features(range(30, 60)), "<f4").reshape(30, -1)
    assert len(set(after[:, 0])) == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"add": pd.concat([LATER, LATER[:1]])}, "Give each person one row"),
        ({"add": LATER.drop(columns="x")}, "no column 'x'"),
        ({"add": LATER.assign(x="soon")}, "'soon'"),
        ({"add": PEOPLE.assign(id=PEOPLE.id.astype(int))}, "leading zeros"),
        ({"exclude": PEOPLE.id.astype(int)}, "leading zeros"),
        ({"exclude": PEOPLE.assign(opted_out=PEOPLE.x > 1)}, "yes for some and no for others"),
        ({"exclude": LATER.drop(columns="id")}, "needs the column 'id'"),
    ],
)
def test_a_bad_file_changes_nothing(opened, tmp_path, change, message):
    study = opened()
    before = (tmp_path / "study/study.sqlite").read_bytes()
    with pytest.raises(RaydesignError, match=f"Nothing was changed.*{message}"):
        study.update(**{"exclude": PEOPLE.id[:5]} | change)
    assert (tmp_path / "study/study.sqlite").read_bytes() == before


def test_exclusion_is_for_good_in_any_spelling(opened):
    study, (known, unknown) = opened(), (PEOPLE.id[3], "7777")
    done = study.update(exclude=[f'="{known}"', f"{unknown}.0"])
    assert (done.excluded, done.excluded_unknown) == (1, 1)
    back = PEOPLE[3:5].assign(id=[known, unknown])
    assert study.update(add=back).kept_out == 2
    with pytest.raises(RaydesignError, match="2 who are excluded for good"):
        study.assign(these=back)


def test_scores_are_for_the_population_as_it_is_now(opened, tmp_path):
    study = opened()
    study.record(outcomes_for(study.assign(100)))
    study.update(exclude=PEOPLE.id[:300], add=LATER[:50])
    study.record(outcomes_for(study.assign(these=LATER[40:])))
    found = study.analyze(scores=tmp_path / "scores.csv")
    scored = pd.read_csv(tmp_path / "scores.csv", dtype=str).id
    assert sorted(scored) == sorted([*PEOPLE.id[300:], *LATER.id])
    assert "eligible when each batch was drawn" in str(found)


def test_a_source_that_was_edited_can_be_taken_in(local_ray, tmp_path):
    PEOPLE.to_csv(source := tmp_path / "people.csv", index=False)
    study = Study.create(tmp_path / "s", source, goal="ate", budget=99, no_features=True)
    pd.concat([PEOPLE, LATER]).to_csv(source, index=False)
    with pytest.raises(RaydesignError, match="run update"):
        study.assign(5)
    assert study.update(add=source).added == len(LATER)
    assert len(study.assign(5)) == 5
    assert "'household' looks like a group" in study.describe()


def test_a_lost_index_is_made_again_and_a_wrong_one_enrols_nobody(opened, tmp_path):
    study, index = opened(), tmp_path / "study/population/00000.ids"
    index.unlink()
    assert study.update(exclude=PEOPLE.id[:1]).excluded == 1
    index.write_bytes(bytes(index.stat().st_size))
    study.update(exclude=PEOPLE.id[1:300])
    with pytest.raises(RaydesignError, match=r"damaged.*who is excluded"):
        study.assign(100)
    assert study.status().assigned == 0


@pytest.mark.parametrize("name", sorted(path.name for path in FIXTURES.glob("study-format-*")))
def test_a_study_of_any_format_can_be_updated(name, tmp_path):
    folder = next(shutil.copytree(FIXTURES / name, tmp_path / "s").rglob("study.sqlite")).parent
    other = Study(shutil.copytree(folder, tmp_path / "other"))
    study = Study(folder)
    if study.status().closed or study.status().assigned == study.status().budget:
        assert study.update(exclude=study.log().iloc[:1, 0]).excluded_enrolled == 1
    else:
        due = other.assign(min(20, study.status().budget - study.status().assigned)).iloc[:, 0]
        study.update(exclude=due)
        assert not {*study.assign(len(due)).iloc[:, 0]} & {*due}
    assert study.analyze().n == other.analyze().n
    with sqlite3.connect(folder / "study.sqlite") as connection:
        assert connection.execute("PRAGMA user_version").fetchone() == (3,)


def test_these_enrols_exactly_those_people_once(opened):
    study = opened()
    drawn = study.assign(20)
    people = pd.concat([LATER[:7], PEOPLE[~PEOPLE.id.isin(drawn.id)][:8]]).sample(frac=1)
    found = study.assign(these=people)
    assert found.id.tolist() == people.id.tolist()
    assert sorted(found.arm.value_counts()) == [7, 8]
    assert study.assign(these=people).equals(found)
    mixed = study.assign(these=[drawn.id[0], *LATER.id[:1]])
    assert (mixed.arm[0], mixed.batch.tolist()) == (drawn.arm[0], [1, 2])
    assert (study.status().assigned, study.status().batches) == (35, 2)
    assert not {*study.assign(365).id} & {*people.id, *drawn.id}


@pytest.mark.parametrize(
    ("kind", "call", "message"),
    [
        ("plain", {"these": ["new"]}, "new to the study.*'x', 'z'"),
        ("plain", {"these": PEOPLE}, "room for 400"),
        ("plain", {"these": PEOPLE[:0]}, "no rows"),
        ("plain", {"these": PEOPLE[:5], "n": 5}, "takes no `n`"),
        ("strata", {"these": PEOPLE[:5].assign(site="elsewhere")}, "another stratum"),
        ("clusters", {"these": LATER.assign(household="one")}, "must lie in one stratum"),
        ("money", {"these": PEOPLE[:5]}, "`these` cannot go with `enrol_costs`"),
        ("thompson", {"these": PEOPLE[:5]}, "`these` cannot go with the design"),
    ],
)
def test_these_refuses_by_name(opened, kind, call, message):
    with pytest.raises(RaydesignError, match=message):
        (study := opened(kind)).assign(**call)
    assert study.status().assigned == 0


def test_a_trial_with_no_population_stops_early_on_single_arrivals(bare):
    rule = {"stop_early": True, "effect": 1.0, "outcome_type": "continuous"}
    study = bare(strata=["site"], features=["x", "z"], **rule)
    with pytest.raises(RaydesignError, match="Bring people with `these`"):
        study.assign(5)
    for row in range(300):
        person = PEOPLE[row : row + 1]
        arm = study.assign(these=person).arm[0]
        study.record(person[["id"]].assign(outcome=2 * arm + 3 * person.x + np.sin(row) / 2))
        if study.status().decision.stop:
            break
    found = study.analyze()
    assert (found.decision.reason, found.features) == ("benefit", ("x", "z", "site"))
    assert row < 100
    assert found.ate.low < 2 < found.ate.high
    assert found.effects["treated"].se < 0.5  # Only if x is adjusted for.


def test_brought_people_get_no_arm_that_was_dropped(bare):
    arms = {"arms": ["a", "b", "c"], "outcome_type": "continuous", "effect": 0.1}
    study = bare(goal="best", budget=500, **arms)
    for start in range(0, 240, 60):
        batch = study.assign(these=PEOPLE.id[start : start + 60])
        study.record(batch.assign(outcome=np.sin(np.arange(60) + start) - 5 * (batch.arm == 1)))
    assert set(batch.arm) == {0, 2}


def test_a_numbered_study_goes_on_numbering_around_others(bare):
    study = bare()
    assert study.assign(3).id.tolist() == ["1", "2", "3"]
    study.update(exclude=["5"])
    assert study.assign(these=["2.0", "6"]).batch.tolist() == [1, 2]
    assert study.assign(2).id.tolist() == ["7", "8"]
    study.update(add=["a", "b"])
    assert sorted(study.assign(2).id) == ["a", "b"]


def test_a_word_among_numbers_is_refused_or_if_it_came_first_is_missing(bare):
    study, people = bare(features=["x", "z"]), PEOPLE[:200].astype({"z": str})
    study.assign(these=people[:1].assign(z="see notes"))
    study.record(outcomes_for(study.assign(these=people[:-1])))
    with pytest.raises(RaydesignError, match="'forty' in data row 1, where others have numbers"):
        study.assign(these=people[-1:].assign(z="forty"))
    found = study.analyze()
    assert found.features == ("x", "z")
    assert any("'see notes'" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("kind", "people", "warning"),
    [
        ("plain", PEOPLE[:3].assign(id="C" + PEOPLE.id), "'C000000', and the study has '000000'"),
        ("strata", LATER[:3].assign(site="Leds"), "these strata before: 'Leds'"),
        ("clusters", LATER[:3].assign(household=None), "Each is a cluster of one"),
        ("clusters", PEOPLE[:1], "other people share a cluster with these"),
        ("clusters", PEOPLE[-1:].assign(id="new"), "join a cluster that is already enrolled"),
    ],
)
def test_doubtful_arrivals_get_a_warning(opened, caplog, kind, people, warning):
    (study := opened(kind)).assign(these=PEOPLE[-1:])
    caplog.clear()
    study.assign(these=people)
    assert warning in caplog.text


def test_a_list_with_a_space_in_its_header_has_one_column(bare, tmp_path):
    (file := tmp_path / "gone.csv").write_text("Customer ID\n001\n")
    assert bare(id="Customer ID").update(exclude=file).excluded_unknown == 1


def test_clusters_come_whole_until_the_next_has_no_room(opened):
    study, batches = opened("clusters"), []
    while (room := 400 - study.status().assigned) and not study.status().decision.stop:
        batches.append(study.assign(min(room, 90)))
        study.record(outcomes_for(batches[-1]))
    assert all(85 < len(batch) <= 90 for batch in batches[:4])
    enrolled = pd.concat(batches).merge(PEOPLE)
    assert len(enrolled) == PEOPLE.household.isin(enrolled.household).sum() > 395
    by_site = pd.crosstab(*enrolled.drop_duplicates("household")[["site", "arm"]].T.to_numpy())
    assert (by_site[0] - by_site[1]).abs().max() <= 3
    assert study.status().clusters_by_arm == tuple(by_site.sum())
    assert study.analyze().interval == "final"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "site"}, "too few to compare"),
        ({"unit": "id"}, "single people need no"),
        ({"unit": "household", "strata": ["z"]}, "must lie in one stratum"),
        ({"unit": "house"}, "no column 'house'"),
        ({"unit": "site", "strata": ["SITE"]}, "in both"),
        ({"strata": ["site"], "design": "thompson"}, "`strata` cannot go with the design"),
        ({"unit": "household", "enrol_costs": [0, 1]}, "`unit` cannot go with `enrol_costs`"),
    ],
)
def test_init_refuses_groups_that_cannot_work(bare, options, message):
    with pytest.raises(RaydesignError, match=message):
        bare(population=PEOPLE, no_features=True, **options)


def test_a_stored_study_with_clusters_and_updates_goes_on_with_the_same_picks(tmp_path):
    folder = shutil.copytree(FIXTURES / "study-format-3-clusters", tmp_path / "study")
    study, expected = Study(folder), json.loads((folder / "expected.json").read_text())
    assert study.status().eligible == expected["eligible"]
    later, first = households(20, first=1000), households(80)
    assert study.update(add=first.assign(site=first.site.astype(str))).refreshed == 0
    drawn, brought = study.assign(30), study.assign(these=later[30:40])
    assert drawn.id.tolist() == expected["next"]
    assert [*drawn.arm, *brought.arm] == expected["arms"]
    assert study.update(add=first[:1].assign(id="999999")).kept_out == 1
