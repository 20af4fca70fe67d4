"""What an update did, in words that show a mistake at once."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Updated:
    """Counts of people.

    Attributes:
        refreshed: They were eligible, and have new features, costs or groups.
        excluded: They were eligible, and never will be again.
        excluded_enrolled: They stay in their arms and in the analysis, and get no score.
        excluded_unknown: The study did not have them, and they can never join it.
        unchanged: The study already had them as the files do.
        kept_as_enrolled: They were in `add`, and keep the features that they were enrolled with.
        kept_out: They were in `add`, and are excluded.
        in_enrolled_clusters: Of those added or refreshed. They cannot be drawn.
        eligible: Neither enrolled nor excluded, after the update.
    """

    added: int
    refreshed: int
    excluded: int
    excluded_enrolled: int
    excluded_unknown: int
    unchanged: int
    kept_as_enrolled: int
    kept_out: int
    in_enrolled_clusters: int
    eligible: int
    warnings: tuple[str, ...] = ()

    def with_doubts(self, source: str) -> "Updated":
        """`source` names the table of exclusions, if the study had anybody to match it with."""
        found = []
        if self.excluded_enrolled:
            found.append(
                f"{self.excluded_enrolled:,} of the excluded are already enrolled. They stay in"
                " their arms, by intention to treat, and in the files of their batches: see that"
                " they are sent nothing more, and record their outcomes if you may."
            )
        if source and self.excluded_unknown > self.excluded + self.excluded_enrolled:
            found.append(
                f"The study does not know {self.excluded_unknown:,} of the ids in {source}. If they"
                " are its people under other ids, those people can still be enrolled: exclude them"
                " again, as the study spells them."
            )
        if self.in_enrolled_clusters:
            found.append(
                f"{self.in_enrolled_clusters:,} of these people are in clusters that are already"
                " enrolled, and will not be drawn. If you enrol them with `these`, they get their"
                " cluster's arm."
            )
        return replace(self, warnings=(*found, *self.warnings))

    def __str__(self) -> str:
        parts = {
            "added": self.added,
            "refreshed": self.refreshed,
            "excluded": self.excluded,
            "excluded after their enrolment": self.excluded_enrolled,
            "excluded in case they come later": self.excluded_unknown,
            "unchanged": self.unchanged,
            "enrolled, and so kept as they were": self.kept_as_enrolled,
            "not added, as they are excluded": self.kept_out,
        }
        counts = ", ".join(f"{count:,} {what}" for what, count in parts.items() if count)
        left = self.eligible or self.excluded
        return (counts or "The file has no rows") + (
            f"\nEligible now: {self.eligible:,}" if left else ""
        )
