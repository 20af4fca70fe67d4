"""A study's progress and health, from its log and the sizes of its files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from raydesign.core.arms import UNNAMED_ARMS
from raydesign.core.attrition import attrition_warnings
from raydesign.core.errors import RaydesignError
from raydesign.core.looks import Decision, Look
from raydesign.report.decisions import decision_of
from raydesign.report.passages import Passage, as_html, as_text
from raydesign.spec.stopping import BEST
from raydesign.study.closing import interval_earned, is_complete
from raydesign.study.log import Enrolled, Log, Plan, damaged, size_of
from raydesign.study.recorded import INTENTION_TO_TREAT, PENDING_ADVICE, all_the_same

_HELD = "Wait: a look cannot be undone, so none is made until the doubt is settled."


@dataclass(frozen=True)
class Status:
    """Counts by arm are in the order of `arms`, with control first."""

    goal: str
    design: str
    budget: int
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

    def __str__(self) -> str:
        names = ("Control", "Treated") if self.arms == UNNAMED_ARMS else self.arms
        width = max(9, *map(len, names))
        lines = [
            *as_text([Passage(self.decision.why)]).splitlines(),
            f"Goal {self.goal}, design {self.design}",
            f"Assigned  {self.assigned:,} of {self.budget:,}, in {self.batches:,} batch(es)",
            (
                f"Outcomes  {self.recorded:,} recorded, {self.pending:,} pending,"
                f" {self.withdrawn:,} withdrawn"
            ),
            *(
                f"{name:{width}} {assigned:,} assigned, {missing:,} without an outcome"
                for name, assigned, missing in zip(
                    names, self.assigned_by_arm, self.missing_by_arm, strict=True
                )
            ),
        ]
        if self.cells > 1:
            lines.append(f"Cells     {self.exhausted_cells:,} of {self.cells:,} exhausted")
        return "\n".join([*lines, *self._remarks()])

    def _remarks(self) -> list[str]:
        closed = [f"Closed at {self.closed}. {self.why}".strip()] if self.closed else []
        return [*closed, *(f"Warning: {warning}" for warning in self.warnings)]

    def _repr_html_(self) -> str:
        each = zip(self.arms, self.assigned_by_arm, self.missing_by_arm, strict=True)
        rows = [(name, f"{assigned:,}", f"{missing:,}") for name, assigned, missing in each]
        progress = (
            f"Goal {self.goal}, design {self.design}. {self.assigned:,} of {self.budget:,}"
            f" assigned, in {self.batches:,} batch(es). Outcomes: {self.recorded:,} recorded,"
            f" {self.pending:,} pending, {self.withdrawn:,} withdrawn."
        )
        table = Passage(progress, [("Arm", "Assigned", "Without an outcome"), *rows])
        return as_html([Passage(self.decision.why), table, *map(Passage, self._remarks())])


def status_in(folder: Path, log: Log) -> Status:
    status = status_of(log, log.units())
    return replace(status, warnings=(*_damage_warning(folder, log.plan), *status.warnings))


def _damage_warning(folder: Path, plan: Plan) -> list[str]:
    """No refusal, since the log is whole and outcomes can still be recorded."""
    try:
        faults = [
            f"{name} is missing" if size is None else f"{name} has {size:,} bytes, not {due:,}"
            for name, (due, _) in plan.files.items()
            if (size := size_of(folder, name)) != due
        ]
    except RaydesignError as error:
        return [str(error)]
    more = [f"and {len(faults) - 3:,} more"] if len(faults) > 3 else []
    return [str(damaged(folder, "; ".join([*faults[:3], *more])))] if faults else []


def status_of(log: Log, units: Sequence[Enrolled]) -> Status:
    plan, closure, looks = log.plan, log.closure(), log.looks()
    interval, why = interval_earned(plan, units, closure, looks)
    complete = is_complete(plan, units)
    assigned = Counter(unit.arm for unit in units)
    missing = Counter(unit.arm for unit in units if unit.outcome is None)
    withdrawn = sum(unit.last_event == "withdrawal" for unit in units)
    decision = decision_of(plan, looks, len(units), complete, closure is not None)
    if plan.has_rule(plan.goal) and not (looks and looks[-1].reason) and log.doubts.hold_looks():
        decision = Decision(closure is not None, why=_HELD)
    in_cell = Counter(unit.cell for unit in units)
    return Status(
        goal=plan.goal,
        design=plan.design,
        budget=plan.budget,
        assigned=len(units),
        recorded=len(units) - missing.total(),
        pending=missing.total() - withdrawn,
        withdrawn=withdrawn,
        batches=units[-1].batch if units else 0,
        assigned_by_arm=tuple(assigned[arm] for arm in range(len(plan.labels))),
        missing_by_arm=tuple(missing[arm] for arm in range(len(plan.labels))),
        cells=len(plan.cell_sizes),
        exhausted_cells=sum(count == plan.cell_sizes[cell] for cell, count in in_cell.items()),
        warnings=(
            *log.doubts.texts("open"),
            *all_the_same([u.outcome for u in units if u.outcome is not None], "recorded outcome"),
            *attrition_warnings(
                Counter((unit.batch, unit.arm) for unit in units),
                Counter((unit.batch, unit.arm) for unit in units if unit.outcome is None),
                plan.labels,
                max((unit.batch for unit in units if unit.last_event), default=0),
                f"{INTENTION_TO_TREAT} `record`, with `correct`, puts the withdrawn back."
                if withdrawn
                else PENDING_ADVICE,
            ),
            *(() if plan.goal == BEST else _balance_warning(units, plan.labels)),
        ),
        arms=plan.labels,
        closed=closure.at if closure else None,
        interval=interval,
        why=why,
        decision=decision,
        looks=tuple(looks),
    )


def _balance_warning(units: Sequence[Enrolled], labels: Sequence[str]) -> list[str]:
    """Designs aim for unequal arms where that pays, so only an extreme split of two is odd."""
    treated = sum(unit.arm for unit in units)
    if len(labels) > 2 or len(units) < 50 or 0.15 <= treated / len(units) <= 0.85:
        return []
    return [f"The arms are very unequal: {treated / len(units):.0%} of people are treated."]
