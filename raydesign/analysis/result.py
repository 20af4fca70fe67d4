"""The result of a study."""

from dataclasses import dataclass

from raydesign.findings.answer import Answer
from raydesign.report.passages import Passage, as_html, as_text
from raydesign.report.study_brief import Brief
from raydesign.report.study_words import Words


@dataclass(frozen=True)
class Analysis(Answer):
    """Whether the treatments work, for whom, whom to treat, and what that earns.

    `effects`, `compliers`, `means`, `groups` and `segments` keep the outcome's own sign.
    `targeting`, `policy` and `rule` count a change for the better as positive.

    It prints in brief, and `format(analysis, "full")` gives all of it.
    """

    def __str__(self) -> str:
        return as_text([*Brief(self).lines(), *(Passage(f"Warning: {w}") for w in self.warnings)])

    def __format__(self, spec: str) -> str:
        return as_text(Words(self).whole()) if spec == "full" else format(str(self), spec)

    def _repr_html_(self) -> str:
        return as_html(Words(self).whole())
