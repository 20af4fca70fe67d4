"""Which looks a change to the log calls for. The mathematics is imported only if one does."""

from dataclasses import dataclass
from pathlib import Path

from raydesign.study.doubt_log import ONLY_EVENTS
from raydesign.study.log import Log
from raydesign.study.progress import verdict_lines
from raydesign.study.status import status_in


def look_by_rule(folder: Path, log: Log) -> bool:
    if not log.plan.has_rule(log.plan.goal) or log.holds_looks():
        return False
    from raydesign.study.looks import look_if_due

    return look_if_due(folder, log)


def _replacements(log: Log) -> int:
    return sum(log.outcomes[name].replacements() for name in log.plan.margins)


def _guardrail_changes(log: Log) -> list[object]:
    """A doubt that is settled gives a guardrail back the batch that it left out."""
    guardrails = (log.outcomes[name] for name in log.plan.margins)
    return [(each.count(), each.doubts.open(ONLY_EVENTS)) for each in guardrails]


@dataclass(frozen=True)
class Before:
    """What the log held before a file was entered."""

    held: bool
    primary: int
    guardrails: list[object]
    replacements: int

    @staticmethod
    def of(log: Log) -> "Before":
        return Before(
            log.holds_looks(), log.primary.count(), _guardrail_changes(log), _replacements(log)
        )

    def look(self, folder: Path, log: Log) -> list[str]:
        """At the guardrails, and then by the rule. Returns what is to be said of any looks."""
        guarded = self._look_at_guardrails(folder, log)
        changed = self.held or guarded or log.primary.count() != self.primary
        if not ((changed and look_by_rule(folder, log)) or guarded):
            return []
        status = status_in(folder, log)
        verdicts = verdict_lines(status.guardrails) if guarded else ()
        return [*verdicts, *filter(None, [status.decision.why])]

    def _look_at_guardrails(self, folder: Path, log: Log) -> bool:
        changed = self.held or _guardrail_changes(log) != self.guardrails
        if not (log.plan.guardrail and changed):
            return False
        from raydesign.study.looks import look_at_guardrails

        afresh = _replacements(log) > self.replacements
        return look_at_guardrails(folder, log, afresh)
