"""A study's progress and health, from the log alone."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from raydesign.study.log import Enrolled, Plan

_SUSPICIOUS_Z = 2.58


@dataclass(frozen=True)
class Status:
    """Pairs are (control, treated)."""

    goal: str
    design: str
    budget: int
    assigned: int
    recorded: int
    pending: int
    withdrawn: int
    batches: int
    assigned_by_arm: tuple[int, int]
    missing_by_arm: tuple[int, int]
    """Pending or withdrawn."""
    cells: int
    exhausted_cells: int
    warnings: tuple[str, ...]

    def __str__(self) -> str:
        lines = [
            f"Goal {self.goal}, design {self.design}",
            f"Assigned  {self.assigned:,} of {self.budget:,}, in {self.batches:,} batch(es)",
            (
                f"Outcomes  {self.recorded:,} recorded, {self.pending:,} pending,"
                f" {self.withdrawn:,} withdrawn"
            ),
            *(
                f"{name}   {assigned:,} assigned, {missing:,} without an outcome"
                for name, assigned, missing in zip(
                    ("Control", "Treated"), self.assigned_by_arm, self.missing_by_arm, strict=True
                )
            ),
            f"Cells     {self.exhausted_cells:,} of {self.cells:,} exhausted",
        ]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])


def status_of(plan: Plan, units: Sequence[Enrolled]) -> Status:
    assigned = Counter(unit.arm for unit in units)
    missing = Counter(unit.arm for unit in units if unit.outcome is None)
    withdrawn = sum(unit.last_event == "withdrawal" for unit in units)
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
        assigned_by_arm=(assigned[0], assigned[1]),
        missing_by_arm=(missing[0], missing[1]),
        cells=len(plan.cell_sizes),
        exhausted_cells=sum(count == plan.cell_sizes[cell] for cell, count in in_cell.items()),
        warnings=(*_loss_warning(units), *_balance_warning(units)),
    )


def _loss_warning(units: Sequence[Enrolled]) -> list[str]:
    """A Mantel-Haenszel test within batches, since a new batch is pending in both arms alike."""
    counts = Counter((unit.batch, unit.arm, unit.outcome is None) for unit in units)
    excess = variance = 0.0
    for batch in {batch for batch, _, _ in counts}:
        control, treated = (counts[batch, arm, True] + counts[batch, arm, False] for arm in (0, 1))
        size, lost = control + treated, counts[batch, 0, True] + counts[batch, 1, True]
        excess += counts[batch, 1, True] - treated * lost / size
        variance += control * treated * lost * (size - lost) / (size**2 * max(size - 1, 1))
    if abs(excess) <= _SUSPICIOUS_Z * math.sqrt(variance) + 1e-9:
        return []
    return [
        f"Outcomes are missing more often in the {'treated' if excess > 0 else 'control'} arm than "
        "chance explains. If being missing is related to the outcome, the estimate is biased."
    ]


def _balance_warning(units: Sequence[Enrolled]) -> list[str]:
    """Designs aim for unequal arms where that pays, so only an extreme split is remarked on."""
    treated = sum(unit.arm for unit in units)
    if len(units) < 50 or 0.15 <= treated / len(units) <= 0.85:
        return []
    return [f"The arms are very unequal: {treated / len(units):.0%} of units are treated."]
