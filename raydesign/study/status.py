"""A study's progress and health, from its log and the sizes of its files."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from raydesign.core.arms import UNNAMED_ARMS
from raydesign.core.errors import RaydesignError
from raydesign.core.guardrails import GuardrailLook
from raydesign.core.looks import Decision, Look
from raydesign.report.decisions import decision_of
from raydesign.report.passages import Passage, as_html, as_text
from raydesign.spec.stopping import BEST
from raydesign.study.closing import interval_earned, is_complete
from raydesign.study.log import Log, damaged, size_of
from raydesign.study.progress import (
    OutcomeCounts,
    by_arm,
    on_awaited_guardrails,
    verdict_lines,
    verdicts_in,
    warnings_on,
)

_HELD = "Wait: a look cannot be undone, so none is made until the doubt is settled."


@dataclass(frozen=True)
class Status:
    """Counts by arm are in the order of `arms`, with control first."""

    goal: str
    design: str
    budget: float
    assigned: int
    recorded: int
    pending: int
    withdrawn: int
    batches: int
    assigned_by_arm: tuple[int, ...]
    missing_by_arm: tuple[int, ...]
    """Pending or withdrawn."""
    cells: int
    exhausted_cells: int
    warnings: tuple[str, ...]
    arms: tuple[str, ...] = UNNAMED_ARMS
    closed: str | None = None
    """When."""
    interval: str = "anytime"
    """The kind that `analyze` would give now."""
    why: str = ""
    decision: Decision = Decision()  # noqa: RUF009 (it is frozen)
    looks: tuple[Look, ...] = ()
    """Those of its stopping rule."""
    outcome: str = "outcome"
    """The name of the primary outcome, which the counts above are of."""
    outcomes: dict[str, OutcomeCounts] = field(default_factory=dict, hash=False)
    """Of the further ones, by name."""
    guardrails: dict[str, dict[str, str]] = field(default_factory=dict, hash=False)
    """By name and the treatment's label: "holds", "breached" or "unclear", at the last look."""
    guardrail_looks: tuple[GuardrailLook, ...] = ()
    spent: float = 0
    """Of the budget: people or, with costs of enrolment, their units."""
    enrol_costs: tuple[float | str, ...] | None = None
    eligible: int = 0
    """People who could still be drawn, or 0 without a population."""
    excluded: int = 0
    """Before they could be enrolled."""
    clusters_by_arm: tuple[int, ...] = ()

    def __str__(self) -> str:
        names = ("Control", "Treated") if self.arms == UNNAMED_ARMS else self.arms
        width = max(9, *map(len, names))
        lines = [
            *as_text([Passage(self.decision.why)]).splitlines(),
            f"Goal {self.goal}, design {self.design}",
            f"Assigned  {on_budget(self)}, in {self.batches:,} batch(es)",
            f"Outcomes  {self._counts()}",
            *(f"          {name}: {counts}" for name, counts in self.outcomes.items()),
            *(
                f"{name:{width}} {assigned:,} assigned, {missing:,} without an outcome"
                for name, assigned, missing in zip(
                    names, self.assigned_by_arm, self.missing_by_arm, strict=True
                )
            ),
        ]
        if self.clusters_by_arm:
            each = zip(self.clusters_by_arm, self.arms, strict=True)
            lines.append(f"Clusters  {', '.join(f'{count:,} {arm}' for count, arm in each)}")
        if self.excluded:
            lines.append(f"Eligible  {self.eligible:,} more, with {self.excluded:,} excluded")
        if self.cells > 1:
            lines.append(f"Cells     {self.exhausted_cells:,} of {self.cells:,} exhausted")
        return "\n".join([*lines, *self._remarks()])

    def _counts(self) -> str:
        counts = OutcomeCounts(self.recorded, self.pending, self.withdrawn, self.missing_by_arm)
        named = self.outcomes or self.outcome != "outcome"
        return f"{self.outcome}: {counts}" if named else str(counts)

    def _remarks(self) -> list[str]:
        closed = [f"Closed at {self.closed}. {self.why}".strip()] if self.closed else []
        warnings = (f"Warning: {warning}" for warning in self.warnings)
        return [*verdict_lines(self.guardrails), *closed, *warnings]

    def _repr_html_(self) -> str:
        each = zip(self.arms, self.assigned_by_arm, self.missing_by_arm, strict=True)
        rows = [(name, f"{assigned:,}", f"{missing:,}") for name, assigned, missing in each]
        progress = (
            f"Goal {self.goal}, design {self.design}. Assigned: {on_budget(self)}, in"
            f" {self.batches:,} batch(es). Outcomes: {self._counts()}."
        )
        progress += "".join(f" {name}: {counts}." for name, counts in self.outcomes.items())
        table = Passage(progress, [("Arm", "Assigned", "Without an outcome"), *rows])
        return as_html([Passage(self.decision.why), table, *map(Passage, self._remarks())])


def on_budget(status: Status) -> str:
    if status.enrol_costs is None:
        return f"{status.assigned:,} of {status.budget:,}"
    return f"{status.assigned:,} people, for {status.spent:,.10g} of {status.budget:,.10g}"


def status_in(folder: Path, log: Log) -> Status:
    status = status_of(log)
    return replace(status, warnings=(*_damage_warning(folder, log), *status.warnings))


def _damage_warning(folder: Path, log: Log) -> list[str]:
    """No refusal, since the log is whole and outcomes can still be recorded."""
    try:
        faults = [
            f"{name} is missing" if size is None else f"{name} has {size:,} bytes, not {due:,}"
            for name, due in log.file_sizes().items()
            if (size := size_of(folder, name)) != due
        ]
    except RaydesignError as error:
        return [str(error)]
    more = [f"and {len(faults) - 3:,} more"] if len(faults) > 3 else []
    return [str(damaged(folder, "; ".join([*faults[:3], *more])))] if faults else []


def status_of(log: Log) -> Status:
    plan, closure, looks, guarded = log.plan, log.closure(), log.looks(), log.guardrail_looks()
    interval, why = interval_earned(log)
    complete, closed = is_complete(log), closure is not None
    most = log.most_people(enrolled := log.enrolled())
    decision = decision_of(plan, looks, enrolled, complete, closed, guarded, most)
    if plan.has_rule(plan.goal) and not log.standing(enrolled).reason and log.holds_looks():
        decision = Decision(closed, why=_HELD)
    counts = {name: OutcomeCounts.of(log, events) for name, events in log.outcomes.items()}
    in_batch, in_cell = log.assignments.counts()
    assigned, sizes = by_arm(in_batch, log), log.cell_sizes()
    clusters = log.assignments.clusters_by_arm() if plan.unit else None
    pending = {name: counts[name].pending for name in plan.margins}
    return Status(
        goal=plan.goal,
        design=plan.design,
        budget=plan.budget,
        assigned=enrolled,
        **vars(counts.pop(plan.outcome_name)),
        batches=log.batches(),
        assigned_by_arm=assigned,
        cells=len(plan.cell_sizes),
        exhausted_cells=sum(size == in_cell[cell] for cell, size in enumerate(sizes)),
        warnings=(
            *(on_awaited_guardrails(pending) if complete else ()),
            *log.named({name: warnings_on(log, each) for name, each in log.outcomes.items()}),
            *(
                ()
                if plan.goal == BEST or plan.enrolment or plan.unit
                else _balance_warning(assigned)
            ),
        ),
        arms=plan.labels,
        closed=closure.at if closure else None,
        interval=interval,
        why=why,
        decision=decision,
        looks=tuple(looks),
        outcome=plan.outcome_name,
        outcomes=counts,
        guardrails=verdicts_in(log),
        guardrail_looks=tuple(guarded),
        spent=log.spent(enrolled),
        enrol_costs=plan.enrolment.each if plan.enrolment else None,
        eligible=0 if plan.numbered and not log.changes.begun else sum(sizes) - enrolled,
        excluded=sum(each.excluded for each in log.changes.updates()),
        clusters_by_arm=()
        if clusters is None
        else tuple(clusters[a] for a in range(len(assigned))),
    )


def _balance_warning(assigned: Sequence[int]) -> list[str]:
    """Designs aim for unequal arms where that pays, so only an extreme split of two is odd."""
    people = sum(assigned)
    if len(assigned) > 2 or people < 50 or 0.15 <= assigned[1] / people <= 0.85:
        return []
    return [f"The arms are very unequal: {assigned[1] / people:.0%} of people are treated."]
