"""Whom a study's effects are about, once its population has changed."""

from collections.abc import Iterator

from raydesign.core.statements import Statement
from raydesign.report.passages import in_words
from raydesign.study.log import Log


def on_population(log: Log) -> Iterator[Statement]:
    totals, enrolled = log.changes.totals(), log.enrolled()
    if log.plan.numbered and log.changes.begun and not totals.added:
        yield Statement(f"The effects are about the {enrolled:,} people who were enrolled.")
    elif totals.brought == enrolled > 0:
        yield Statement(
            f"The effects are about the {enrolled:,} people whom you brought, and not about the"
            " population.",
            "The advice and the scores take the others to be like them.",
        )
    elif totals.added or totals.excluded or totals.brought:
        counts = {"joined": totals.added, "were excluded": totals.excluded}
        changes = in_words([f"{count:,} {what}" for what, count in counts.items() if count] or [""])
        brought = f" The {totals.brought:,} whom you brought stand only for themselves."
        yield Statement(
            f"{f'The population changed: {changes}. ' if changes else ''}The effects are about the"
            " people who were eligible when each batch was drawn, averaged over the batches."
            f"{brought if totals.brought else ''}",
            "Whoever left counts for the batches before that, and whoever joined for those after."
            " So it is with segments and with what a choice earns a head. Totals count, and scores"
            " list, the population as it is now.",
        )
    if totals.excluded_enrolled:
        yield Statement(
            f"{totals.excluded_enrolled:,} who were excluded after their enrolment stay in their"
            " arms.",
            "Leaving them out would bias the effects if an arm made people leave.",
        )
