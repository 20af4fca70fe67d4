"""What a file of outcomes did, in words that show a mistake at once."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from raydesign.core.doubts import Doubt

if TYPE_CHECKING:  # It imports NumPy, which `status` does without.
    from raydesign.core.types import Floats

_FEWEST_ALIKE = 10
INTENTION_TO_TREAT = (
    "People who declined, bounced or never got their treatment stay in their arm, with their "
    "outcome (intention to treat): record what they got with `received`. Withdraw only those whose "
    "outcome cannot be known."
)
REST_ADVICE = (
    "If the export lists only those with an event, such as buyers, give the others their outcome "
    "with `rest`."
)
PENDING_ADVICE = (
    "Check that the export covers every arm. If a blank or an absence means no event, record 0, or "
    "give `rest`."
)


@dataclass(frozen=True)
class Recorded:
    """What a file of outcomes did.

    Attributes:
        filled: Of those added or corrected, how many were not in the file, and got `rest`.
        combined: Units that had several rows.
        ignored: Rows of people who are not enrolled.
        summary: The rate or the range of the outcomes, over all arms, and who is still pending.
            Then the decision, if these outcomes led to a look.
        outcomes: If the study names its outcomes, the same for each that the file gave. The counts
            are then their sums, but for `ignored` and `withdrawn`, which count people.
        received: With `received`, the same for that column. The other counts are of outcomes.
    """

    added: int
    corrected: int
    withdrawn: int
    unchanged: int
    blank: int
    filled: int = 0
    combined: int = 0
    ignored: int = 0
    summary: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    outcomes: dict[str, "Recorded"] = field(default_factory=dict, hash=False)
    received: "Recorded | None" = None

    @staticmethod
    def of(parts: Mapping[str, "Recorded"]) -> "Recorded":
        def total(count: str) -> int:
            return sum(getattr(part, count) for part in parts.values())

        return Recorded(
            total("added"),
            total("corrected"),
            0,
            total("unchanged"),
            total("blank"),
            total("filled"),
            total("combined"),
            max(part.ignored for part in parts.values()),
            tuple(about(name, line) for name, part in parts.items() for line in part.summary),
            by_outcome({name: part.warnings for name, part in parts.items()}),
            dict(parts),
        )

    def after(self, left: "Recorded") -> "Recorded":
        """With the withdrawals that the same file made first. `left.blank` counts their rows."""

        def without_their_rows(part: Recorded, columns: int = 1) -> Recorded:
            return replace(part, blank=max(part.blank - columns * left.blank, 0))

        return replace(
            without_their_rows(self, len(self.outcomes) or 1),
            withdrawn=left.withdrawn,
            corrected=self.corrected + left.corrected,
            unchanged=self.unchanged + left.unchanged,
            summary=(*self.summary, *left.summary),
            warnings=(*self.warnings, *left.warnings),
            outcomes={name: without_their_rows(part) for name, part in self.outcomes.items()},
        )

    def __str__(self) -> str:
        def headed(name: str, part: Recorded) -> str:
            return f"{name}: {part}".replace("\n", "\n  ")

        received = [headed("What people received", self.received)] if self.received else []
        if self.outcomes:
            own = [headed(*each) for each in self.outcomes.items()]
            own += [f"{self.withdrawn:,} withdrawn"] if self.withdrawn else []
            told = sum(len(part.summary) for part in self.outcomes.values())
            return "\n".join([*own, *self.summary[told:], *received])
        parts = {
            "recorded": self.added,
            "corrected": self.corrected,
            "of them by `rest`": self.filled,
            "withdrawn": self.withdrawn,
            "already in the log": self.unchanged,
            "blank, and so still as they were": self.blank,
            "combined from several rows": self.combined,
            "ignored, as not enrolled": self.ignored,
        }
        counts = ", ".join(f"{count:,} {what}" for what, count in parts.items() if count)
        if received and not counts:
            return "\n".join([*received, *self.summary])
        return "\n".join([counts or "The file has no rows", *self.summary, *received])


def about(names: str | Iterable[str], text: str) -> str:
    return f"For {', '.join(map(repr, [names] if isinstance(names, str) else names))}: {text}"


def by_outcome(warnings: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """Each once, with the names of the outcomes that it is about."""
    names: dict[str, list[str]] = {}
    for name, own in warnings.items():
        for warning in dict.fromkeys(own):
            names.setdefault(warning, []).append(name)
    return tuple(
        Doubt(about(of, text.short), text.removeprefix(text.short).strip())
        if isinstance(text, Doubt)
        else about(of, text)
        for text, of in names.items()
    )


def describe_outcomes(values: "Floats", binary: bool, event: str | None) -> str:
    if binary:
        yes, events = "1" if event is None else repr(event), round(values.sum())
        return (
            f"The outcome is {yes} for {events:,} of these {len(values):,}, a rate of "
            f"{events / len(values):.{1 if events > 0.01 * len(values) else 2}%}."
        )
    if len(values) == 1:
        return f"The outcome is {values.min():,.10g}."
    return (
        f"These {len(values):,} outcomes run from {values.min():,.10g} to {values.max():,.10g},"
        f" with a mean of {values.mean():,.6g}."
    )


def all_the_same(count: int, value: float | None, which: str) -> list[str]:
    """Of so many outcomes. `value` is None if they differ."""
    if count < _FEWEST_ALIKE or value is None:
        return []
    advice = f" {REST_ADVICE}" if value else ""
    return [f"Every {which} is the same, {value:.15g}, so no effect can show.{advice}"]
