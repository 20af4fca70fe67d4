"""Whatever the order of commands, nobody excluded is assigned and no cluster is split."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from raydesign import RaydesignError, Study
from tests.study.households import households, outcomes_for

EVERYBODY = households(50).set_index("id", drop=False).rename_axis(None)
AT_FIRST = EVERYBODY.sample(80, random_state=0)
SOME = st.lists(st.sampled_from(EVERYBODY.id.tolist()), min_size=1, max_size=12, unique=True)


class Commands(RuleBasedStateMachine):
    """Beside the study, it keeps plain sets of who is where."""

    def __init__(self, template, clustered, balanced):
        super().__init__()
        self.home = Path(tempfile.mkdtemp())
        self.study = Study(shutil.copytree(template, self.home / "study"))
        self.clustered, self.balanced = clustered, balanced
        self.people, self.excluded, self.arms = AT_FIRST.copy(), set(), {}

    def teardown(self):
        shutil.rmtree(self.home)

    def eligible(self):
        return self.people.drop([*self.excluded, *self.arms], errors="ignore")

    def know(self, rows):
        self.people = pd.concat([self.people.drop(rows.id, errors="ignore"), rows])

    def took(self, batch):
        for person, arm in zip(batch.id, batch.arm, strict=True):
            assert person in self.arms or person not in self.excluded
            assert self.arms.setdefault(person, arm) == arm

    @rule(n=st.integers(1, 15))
    def assign(self, n):
        free = self.eligible()
        if self.clustered:
            free = free[~free.household.isin(self.people.household[list(self.arms)])]
        try:
            batch = self.study.assign(n)
        except RaydesignError:
            assert n > len(free) or len(self.arms) + max(n, 9) > 80
            return
        drawn = free.household.isin(free.household[batch.id]) if self.clustered else batch.id
        assert sorted(batch.id) == sorted(free.id[drawn])
        self.took(batch)

    @rule(ids=SOME)
    def bring(self, ids):
        rows = self.people.combine_first(EVERYBODY).loc[ids]
        try:
            batch = self.study.assign(these=rows)
        except RaydesignError:
            assert {*ids} & (self.excluded - {*self.arms}) or len(self.arms) + len(ids) + 9 > 80
            return
        assert batch.id.tolist() == ids
        self.know(rows)
        self.took(batch)

    @rule(ids=SOME)
    def exclude(self, ids):
        assert self.study.update(exclude=ids).excluded == len({*ids} & {*self.eligible().id})
        self.excluded |= {*ids}

    @rule(ids=SOME, x=st.integers(-2, 2), moved=st.booleans())
    def add(self, ids, x, moved):
        rows = EVERYBODY.loc[ids].assign(x=float(x))
        if moved:
            rows.loc[ids[0], ["household", "site"]] = rows.iloc[-1][["household", "site"]]
        with suppress(RaydesignError):  # The study may have ended.
            self.study.update(add=rows)
            self.know(rows.drop([*self.excluded, *self.arms], errors="ignore"))

    @rule()
    def record(self):
        if self.arms:
            batch = pd.DataFrame({"id": self.arms.keys(), "arm": self.arms.values()})
            self.study.record(outcomes_for(batch), correct=True)

    @invariant()
    def agrees(self):
        status = self.study.status()
        assert (status.assigned, status.eligible) == (len(self.arms), len(self.eligible()))
        units = self.people.loc[list(self.arms)].assign(
            sign=[2 * a - 1 for a in self.arms.values()]
        )
        if self.clustered:
            assert (units.groupby("household").sign.nunique() == 1).all()
            units = units.drop_duplicates("household")
        if self.balanced:
            assert (units.groupby("site").sign.sum().abs() <= 3).all()


@pytest.mark.parametrize(
    "options", [{}, {"strata": ["site"]}, {"unit": "household", "strata": ["site"]}], ids=str
)
@pytest.mark.parametrize("examples", [12, pytest.param(150, marks=pytest.mark.slow)])
def test_any_order_of_commands(local_ray, tmp_path, options, examples):
    plan = {"goal": "ate", "budget": 80, "features": ["x", "z"], "resolution": 2, "seed": 0}
    Study.create(tmp_path / "template", AT_FIRST, **plan, **options)
    run_state_machine_as_test(
        lambda: Commands(tmp_path / "template", "unit" in options, "strata" in options),
        settings=settings(max_examples=examples, stateful_step_count=15, deadline=None),
    )
