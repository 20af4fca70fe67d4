"""How far each of a study's outcomes has got, and what is amiss with it. It needs no NumPy."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from raydesign.core.attrition import attrition_warnings
from raydesign.core.guardrails import BREACHED, HOLDS, UNCLEAR
from raydesign.report.passages import in_words
from raydesign.study.events import Enrolled, Events
from raydesign.study.log import Log
from raydesign.study.recorded import INTENTION_TO_TREAT, PENDING_ADVICE, all_the_same


@dataclass(frozen=True)
class OutcomeCounts:
    recorded: int
    pending: int
    withdrawn: int
    missing_by_arm: tuple[int, ...]
    """Pending or withdrawn."""

    @staticmethod
    def of(units: Sequence[Enrolled], arms: int) -> "OutcomeCounts":
        missing = Counter(unit.arm for unit in units if unit.outcome is None)
        withdrawn = sum(unit.last_event == "withdrawal" for unit in units)
        by_arm = tuple(missing[arm] for arm in range(arms))
        return OutcomeCounts(len(units) - sum(by_arm), sum(by_arm) - withdrawn, withdrawn, by_arm)

    def __str__(self) -> str:
        return f"{self.recorded:,} recorded, {self.pending:,} pending, {self.withdrawn:,} withdrawn"


def warnings_on(events: Events, units: Sequence[Enrolled], labels: Sequence[str]) -> Iterator[str]:
    yield from events.doubts.texts("open")
    yield from all_the_same([u.outcome for u in units if u.outcome is not None], "recorded outcome")
    yield from attrition_warnings(
        Counter((unit.batch, unit.arm) for unit in units),
        Counter((unit.batch, unit.arm) for unit in units if unit.outcome is None),
        labels,
        max((unit.batch for unit in units if unit.last_event), default=0),
        f"{INTENTION_TO_TREAT} `record`, with `correct`, puts the withdrawn back."
        if any(unit.last_event == "withdrawal" for unit in units)
        else PENDING_ADVICE,
    )


def on_awaited_guardrails(pending: Mapping[str, int]) -> Iterator[str]:
    """Once the primary outcomes are all in, and the study looks finished."""
    for name, count in pending.items():
        if count:
            yield (
                f"The primary outcomes are all in, but the guardrail {name!r} is still awaited for"
                f" {count:,} people. Record it before you act, or close the study."
            )


def verdicts_in(log: Log) -> dict[str, dict[str, str]]:
    """At the last look, by guardrail and treatment."""
    labels, looks = log.plan.labels[1:], log.guardrail_looks()
    found = (
        looks[-1].verdicts if looks else dict.fromkeys(log.plan.margins, (UNCLEAR,) * len(labels))
    )
    return {name: dict(zip(labels, each, strict=True)) for name, each in found.items()}


def verdict_lines(guardrails: Mapping[str, Mapping[str, str]]) -> Iterator[str]:
    for name, verdicts in guardrails.items():
        found = (
            f"{verdict} for {in_words(labels)}"
            for verdict in (BREACHED, UNCLEAR, HOLDS)
            if (labels := [label for label, own in verdicts.items() if own == verdict])
        )
        yield f"Guardrail {name}: {'; '.join(found)}"
