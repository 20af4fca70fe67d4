"""A live study. Each method imports what it needs, so `status` and `record` start at once."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raydesign.core.arguments import plain
from raydesign.core.files import LocalPath, local_path
from raydesign.core.resources import Resources
from raydesign.core.stopping import USUAL_SPENDING
from raydesign.spec.stopping import USUAL_POWER
from raydesign.spec.study import AnalysisSpec
from raydesign.study import listings
from raydesign.study.closing import close
from raydesign.study.id_lists import as_table, people_in
from raydesign.study.log import Log, open_log, plan_of
from raydesign.study.looks_due import Before, look_by_rule
from raydesign.study.outputs import require_harmless
from raydesign.study.status import Status, status_in

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

    from raydesign.analysis.result import Analysis
    from raydesign.core.direction import OutcomeType
    from raydesign.study.export import RecordOptions
    from raydesign.study.recorded import Recorded
    from raydesign.study.update_summary import Updated
    from raydesign.tables.options import ReadOptions
    from raydesign.tables.table import Source

logger = logging.getLogger("raydesign")


class Study:
    """An experiment that is run in batches. `Study(folder)` opens one that exists.

    The object holds no state: every call reads the folder, and every change is on disk, whole,
    before the call returns. `resources` says where `assign` computes.
    """

    def __init__(self, folder: LocalPath, *, resources: Resources | None = None) -> None:
        self._folder, self._resources = local_path(folder), resources or Resources()
        self._plan = plan_of(self._folder)

    @classmethod
    def create(
        cls,
        folder: LocalPath,
        population: Source = None,
        *,
        goal: str,
        budget: float,
        id: str | None = None,
        features: Sequence[str] | None = None,
        categorical: Sequence[str] = (),
        no_features: bool = False,
        design: str | Mapping[str, Any] = "auto",
        stop_early: bool = False,
        effect: float | None = None,
        power: float = USUAL_POWER,
        level: float = 0.95,
        alpha_spending: str = USUAL_SPENDING,
        beta_spending: str = USUAL_SPENDING,
        arms: Sequence[str] | None = None,
        arm_costs: Sequence[float | str] | None = None,
        enrol_costs: Sequence[float | str] | None = None,
        outcome_type: OutcomeType = "binary",
        outcome_range: Sequence[float] | None = None,
        event: str | float | None = None,
        lower_is_better: bool = False,
        guardrail: Mapping[str, float] | None = None,
        secondary: Sequence[str] | None = None,
        proxy: str | None = None,
        cost: float = 0.0,
        base_rates: Sequence[float] | None = None,
        past: Source = None,
        outcome: str | None = None,
        treatment: str | None = None,
        control: str | None = None,
        treated: str | None = None,
        strata: Sequence[str] | None = None,
        propensity: str | Sequence[str] | None = None,
        unit: str | None = None,
        assume_randomised: bool = False,
        seed: int | None = None,
        latent_dim: int = 2,
        resolution: int = 20,
        read: ReadOptions | None = None,
        resources: Resources | None = None,
    ) -> Study:
        """Fit the encoding and the grid, and store them and the population in a new folder.

        Args:
            population: A path, a DataFrame or an Arrow table, with a row per unit. Without one,
                people are brought with `these`, or numbered as they are enrolled.
            id: The column of ids; by default one called id, or else the row number.
            features: By default every other usable column.
            categorical: Features whose numbers are labels.
            no_features: Fit no grid.
            design: "auto", "thompson", "rct", "square-root", or your own as "module:Class". Give
                parameters as in "mine:Design(floor=0.1)" or {"name": "mine:Design", "floor": 0.1}.
            stop_early: Look after each batch, and stop for benefit, harm or futility, by a rule
                with this `power` and `level`. The folder then has its `protocol.html`.
            effect: The smallest difference that matters, or the margin of the goal "best".
            alpha_spending: "obrien-fleming", "pocock", "linear", "power:RHO" or "hsd:GAMMA".
                Likewise `beta_spending`, for futility, which may also be "none".
            arms: Their names, with control first. By default there are two.
            arm_costs: For each arm, a number or a column of the population, in place of `cost`.
            enrol_costs: What enrolling a person in each arm takes from `budget`: a number or a
                column. [0, 1] makes controls free.
            outcome_range: The least and the most that a continuous outcome can be. Outcomes outside
                it are refused, and the anytime-valid interval allows for rare large ones.
            event: Which of the outcome's two values counts as yes, if they are not 1 and 0.
            lower_is_better: The outcome is bad, such as churn. Effects keep its own sign, and
                ranks and decisions count a fall as the gain.
            guardrail: Outcomes, each with the most that it may rise over control's or, if negative,
                fall: {"unsubscribed": 0.005}. An arm that breaches one is closed.
            secondary: Further outcomes, which are only reported.
            proxy: An earlier or more frequent outcome, for the design and the model to learn from.
            cost: The gain above which treating pays, in units of the outcome.
            base_rates: Expected mean outcomes under each arm, for "thompson".
            past: A pilot, an earlier trial or untreated outcomes, with the features. The design
                and the regression adjustment start from it. It is no evidence of the effect.
            outcome: The primary outcome's name, and its column in the past; by default outcome.
                With a `past` and no further outcomes, it is only that column.
            treatment: Its column of arms; by default one called arm, or else all were untreated.
            control: Its label for control, if that is not clear. Likewise `treated`.
            propensity: How the past was randomised, as for `compare`. Likewise `assume_randomised`.
            unit: The column of clusters, which are enrolled and randomised whole.
            strata: Columns within which the arms stay balanced. Like `unit`, they also describe a
                past that has them.
            seed: Decides all assignments. By default it is drawn at random, and stored.
        """
        given = dict(locals())
        from raydesign.study.create import create_from

        create_from(given)
        return cls(folder, resources=resources)

    def __repr__(self) -> str:
        return f"Study({str(self._folder)!r})"

    def describe(self, *, warnings: bool = True) -> str:
        """Which columns are used, as which type, and which are left out and why. Then the
        `warnings` that `create` logged."""
        from raydesign.study.description import described

        return "\n".join(
            [*described(self._folder, self._plan), *(self._plan.notes if warnings else ())]
        )

    def assign(
        self,
        n: int | None = None,
        *,
        spend: float | None = None,
        these: Source = None,
        out: LocalPath | None = None,
        read: ReadOptions | None = None,
    ) -> pd.DataFrame:
        """Enrol the next n units, or as many as `spend` of the budget buys. Returns their ids,
        `arm`, `batch`, `cell`, `probability` and, if the arms were named, `label`. It writes the
        same to `out`. The batch is in the log before anybody can see it.

        Args:
            these: A table or a list of ids: enrol exactly these people, and choose only their
                arms. New ones need the study's features and groups. The enrolled keep their arms.
        """
        from raydesign.study.enrolling import enrol

        people = people_in(these, self._plan, read, out)
        size, gather = (plain(n), plain(spend)), listings.as_frame
        return enrol(self._folder, *size, out, self._resources, gather, people)

    def update(
        self, *, exclude: Source = None, add: Source = None, read: ReadOptions | None = None
    ) -> Updated:
        """Change the population, wholly or not at all. The same call again changes nothing.

        Args:
            exclude: A table or a list of the ids of people who must never be enrolled.
            add: A table of new people, and of new features for those not yet enrolled.
        """
        from raydesign.study.update import update

        tables = (people_in(each, self._plan, read) for each in (exclude, add))
        return update(self._folder, *tables)

    def batch(self, number: int, *, out: LocalPath | None = None) -> pd.DataFrame:
        """A past batch again, as `assign` gave it. Batches count from 1."""
        return listings.write_batch(self._folder, number, out, listings.as_frame)

    def record(
        self,
        outcomes: Source,
        *,
        outcome: str = "outcome",
        correct: bool = False,
        rest: str | float | None = None,
        batch: int | None = None,
        combine: str | None = None,
        ignore_unenrolled: bool = False,
        confirm: bool = False,
        received: str | None = None,
        reason: str | None = None,
        read: ReadOptions | None = None,
    ) -> Recorded:
        """Enter a table of ids and outcomes, wholly or not at all. A blank outcome stays pending.
        Each outcome is taken from the column of its name, if the table has one.

        Args:
            outcome: The primary outcome's column, or the name of the one further outcome to take.
            correct: A value may replace an earlier one, and the log keeps both.
            rest: The outcome of the pending units that the table does not list, such as 0 for an
                export of buyers. With `correct`, it also replaces an earlier `rest`.
            batch: The one batch that `rest` is for.
            combine: "sum", "mean" or "max": what several rows for one unit mean.
            ignore_unenrolled: Count the rows of people who are not in the study, and go on.
            confirm: The table is right as it is, which settles the doubts about its people.
            received: The column of what each person really got. Outcomes still count for the arm.
            reason: The column of why somebody whose outcome is blank was withdrawn.
        """
        from raydesign.study.export import RecordOptions
        from raydesign.study.record import record

        terms = RecordOptions(
            str(outcome), correct, plain(rest), plain(batch), combine, ignore_unenrolled, confirm
        )
        return self._enter(record, outcomes, replace(terms, received=received, reason=reason), read)

    def withdraw(
        self,
        ids: Source,
        *,
        outcome: str | None = None,
        ignore_unenrolled: bool = False,
        confirm: bool = False,
        reason: str | None = None,
        read: ReadOptions | None = None,
    ) -> Recorded:
        """Mark the units in a table or a list of ids as having left. Their outcomes count as
        missing: all of them, or the one `outcome`. People who decline their treatment are not
        withdrawn: record their outcomes, by intention to treat. `reason` is the column of why."""
        from raydesign.study.export import RecordOptions
        from raydesign.study.record import withdraw

        name = None if outcome is None else str(outcome)
        terms = RecordOptions(
            name, ignore_unenrolled=ignore_unenrolled, confirm=confirm, reason=reason
        )
        return self._enter(withdraw, as_table(ids, self._plan), terms, read)

    def _enter(
        self,
        enter: Callable[..., Recorded],
        source: Source,
        terms: RecordOptions,
        read: ReadOptions | None,
    ) -> Recorded:
        from raydesign.tables.table import open_table

        table = open_table(source, read)
        for note in table.notes:
            logger.warning(note)
        with open_log(self._folder, writing=True) as log:
            before = Before.of(log)
            recorded = enter(log, table, terms, partial(_in_population, self._folder, log))
            return replace(recorded, summary=(*recorded.summary, *before.look(self._folder, log)))

    def status(self) -> Status:
        with open_log(self._folder) as log:
            return status_in(self._folder, log)

    def close(self, *, reason: str | None = None) -> Status:
        """End enrolment for good, and withdraw the units whose outcome is pending.

        Args:
            reason: "results" if what was seen so far played any part, and "other" if it did not.
                Without one, a study that ends early is taken to have stopped on its results.
        """
        with open_log(self._folder, writing=True) as log:
            close(log, reason)
            look_by_rule(self._folder, log)
            return status_in(self._folder, log)

    def analyze(
        self,
        *,
        scores: LocalPath | None = None,
        population: Source = None,
        report: LocalPath | None = None,
        policy: LocalPath | None = None,
        spend: float | None = None,
        by: str | None = None,
        level: float = 0.95,
        learner: str = "auto",
        read: ReadOptions | None = None,
    ) -> Analysis:
        """Whether the treatments work, for whom, whom to treat, and what that earns.

        Args:
            scores: A file to write each unit's `uplift` and `rank` to, with `treat`, the model's
                choice of arm, and `action`, the arm that the advice gives.
            population: Other units to score, in place of the study's own, or a table that has the
                column `by`.
            report: An HTML file to write.
            policy: A file to save the model and the advice in, for `Policy.load`.
            spend: A budget per head, in the units of the costs, for the advice to stay within.
            by: A column whose segments get effects of their own. No arm may have changed it.
            level: The confidence of all intervals. Left as it is, a stopping rule's own holds.
            learner: The model of uplift, named as for `compare`.
        """
        options = AnalysisSpec.of(locals())
        from raydesign.analysis.outputs import Outputs
        from raydesign.study.analysis import analyze_study
        from raydesign.study.sources import open_population

        for path in filter(None, (scores, report, policy)):
            require_harmless(path, self._folder, self._plan)
        outputs = Outputs(scores, report, policy)
        outputs.check(options, population is not None, [self._plan.population, population])
        options.check_costs(self._plan.costs)
        other = None if population is None else open_population(self._plan, population, read)
        return analyze_study(self._folder, options, outputs, other, read)

    def log(self, *, out: LocalPath | None = None) -> pd.DataFrame:
        """Every assignment, outcome, correction, withdrawal, look and closing, with its time.
        `remark` says where `rest`, `combine` or `ignore_unenrolled` played a part. With further
        outcomes, `outcome` names the one that a row is about."""
        return listings.write_log(self._folder, out, listings.as_frame)


def _in_population(folder: Path, log: Log, ids: pa.Array) -> pa.Array:
    from raydesign.study.population import ids_among

    return ids_among(folder, log, ids)
