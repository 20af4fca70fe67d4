"""Whether a study goes on or stops, and why, from its log alone."""

from collections.abc import Sequence
from dataclasses import replace

from raydesign.core.guardrails import BREACHED, UNCLEAR, GuardrailLook, arms_with
from raydesign.core.looks import Decision, Look, Statistic, last_statistics, looks_again
from raydesign.core.monitoring import GUARDRAIL, standing
from raydesign.core.statements import Statement
from raydesign.core.stopping import smallest_nonzero
from raydesign.report.numbers import amount, percent
from raydesign.report.passages import in_words
from raydesign.spec.stopping import BEST
from raydesign.spec.study import StudySpec

_MOST_NAMED = 4
_CLAIMS = {"targeting": "targeting helps", "policy": "the model's policy beats one arm for all"}


def effect_text(spec: StudySpec) -> str:
    return amount(abs(smallest_nonzero(spec.effect or ())), spec.outcome_type == "binary")


def decision_of(
    spec: StudySpec,
    looks: Sequence[Look],
    enrolled: int,
    complete: bool,
    closed: bool = False,
    guardrail_looks: Sequence[GuardrailLook] = (),
    most: int | None = None,
) -> Decision:
    """It is `complete` once everybody whom the budget allows has an outcome or has withdrawn. They
    are the `most` people, which a budget in money does not say by itself."""
    most = most or spec.people or enrolled
    if not spec.guardrail:
        return _by_rule(spec, looks, enrolled, most, complete, closed)
    # A closed study can wait for nothing.
    budget = enrolled if closed else most
    now = standing(len(spec.labels), budget, looks, guardrail_looks, enrolled)
    breaches = _on_breaches(spec, guardrail_looks)
    if now.reason == GUARDRAIL:
        return Decision(True, GUARDRAIL, None, f"Stop for a guardrail: {breaches}.")
    if now.waiting:
        shown = _CLAIMS.get(looks[-1].test)
        shown = f"it is shown that {shown}" if shown else "its benefit is shown"
        shown = "it is chosen" if looks[-1].test == BEST else shown
        arms = _listed([spec.labels[arm] for arm in now.waiting])
        unclear = _on_unclear(spec, guardrail_looks, now.waiting)
        found = Decision(why=f"Go on with {arms}: {shown}, but {unclear}.")
    elif looks and not now.reason and looks[-1].reason:
        found = Decision(closed, why="" if closed else "Go on: the selection is open again.")
    else:
        ended = [replace(look, reason=now.reason, arm=now.arm) for look in looks[-1:]]
        found = _by_rule(spec, [*looks[:-1], *ended], enrolled, most, complete, closed)
    said = [found.why]
    if now.reason in ("benefit", BEST) and enrolled > looks[-1].enrolled:
        said.append(f"Enrolment went on to {enrolled:,}.")
    if breaches:
        several = len(arms_with(guardrail_looks, BREACHED)) > 1
        said.append(f"{'Arms are' if several else 'An arm is'} closed: {breaches}.")
    if now.arm and (unclear := _on_unclear(spec, guardrail_looks, [now.arm])):
        said.append(f"For {spec.labels[now.arm]}, {unclear}.")
    return replace(found, why=" ".join(filter(None, said)))


def _on_breaches(spec: StudySpec, looks: Sequence[GuardrailLook]) -> str:
    arms = sorted(arms_with(looks, BREACHED))
    found = (
        (name, [spec.labels[arm] for arm in arms if name in looks[-1].names(arm, BREACHED)])
        for name in spec.margins
    )
    return "; ".join(
        f"{name} is beyond its margin under {_listed(own)}" for name, own in found if own
    )


def _on_unclear(spec: StudySpec, looks: Sequence[GuardrailLook], arms: Sequence[int]) -> str:
    names = [
        name
        for name in spec.margins
        if not looks or any(name in looks[-1].names(arm, UNCLEAR) for arm in arms)
    ]
    if len(names) < 2:
        return "".join(f"the guardrail on {name} is unclear" for name in names)
    return f"the guardrails on {in_words(names)} are unclear"


def _by_rule(
    spec: StudySpec, looks: Sequence[Look], enrolled: int, most: int, complete: bool, closed: bool
) -> Decision:
    if not spec.has_rule(spec.goal):
        return Decision(complete or closed, "budget" if complete else None)
    words = _Words(spec, looks) if looks else None
    if words and (look := looks[-1]).reason:
        why = words.stopping()
        if looks_again(looks, enrolled) and not closed:
            why += " Enrolment has gone on, so the next look will decide afresh."
        return Decision(True, look.reason, None if look.arm is None else spec.labels[look.arm], why)
    if complete:
        return Decision(
            True, "budget", None, "Stop: the budget is spent, and its outcomes allow no test."
        )
    if closed:
        return Decision(True, None, None, "The study was closed before its rule said to stop.")
    if enrolled == most:
        return Decision(why="Wait: everybody is enrolled, and the next look needs their outcomes.")
    waiting = (
        "Go on: there has been no look yet. It needs a batch's outcomes, with enough in every arm."
    )
    return Decision(why=words.going_on() if words else waiting)


def rule_text(spec: StudySpec) -> str:
    if spec.goal != BEST:
        futile = (rule := spec.rule) and rule.beta_spending
        futility = f", or for futility as to an effect of {effect_text(spec)}" if futile else ""
        return f"After each batch the study may stop because its answer is shown{futility}."
    if not spec.effect:
        return "The study uses its whole budget, and then chooses one arm."
    return (
        "After each batch the study drops the arms that have lost. It stops when one is shown to be"
        f" within {effect_text(spec)} of the best."
    )


def direction_notes(spec: StudySpec) -> list[str]:
    note = (
        "`effect` is a fall and higher is better, so the rule looks for harm, and stops for"
        " futility when there is none. If a fall is what you hope for, add `lower_is_better`."
    )
    return [note] if (rule := spec.rule) and rule.sign < 0 else []


def on_interval(spec: StudySpec, look: Look) -> Statement:
    """After a stop."""
    if spec.goal == BEST:
        return Statement(
            "The intervals hold although the results steered the study.",
            "The table's estimates flatter the arms that were kept, and the chosen arm's own figure"
            " is corrected for that.",
        )
    if look.test in _CLAIMS:
        return Statement(
            "The intervals allow for the looks.",
            "All are repeated confidence intervals, at the boundary of the last look. An early stop"
            " flatters the figure that caused it, and the estimates are not corrected for that.",
        )
    return Statement(
        "The estimates, intervals and p-values allow for the looks.",
        "Average effects are median-unbiased, by the stagewise ordering, and take in any outcomes"
        " that came after the stop. Other intervals are repeated confidence intervals.",
    )


def _listed(labels: Sequence[str]) -> str:
    if len(labels) > _MOST_NAMED:
        return f"{len(labels)} arms"
    return in_words(labels)


class _Words:
    def __init__(self, spec: StudySpec, looks: Sequence[Look]) -> None:
        self._spec, self._look = spec, looks[-1]
        used = f", after {percent(self._look.fraction(spec.budget or 1))} of the budget"
        self._when = "the last look" if self._look.final else f"look {len(looks)}{used}"
        self._ends = last_statistics(looks)

    def _labels(self, crossed: str | None) -> list[str]:
        ends = self._ends.items()
        return [self._spec.labels[arm or 0] for arm, each in ends if each.crossed == crossed]

    def _closed_arms(self) -> str:
        found = ((why, self._labels(why)) for why in ("benefit", "harm", "futility"))
        return "; ".join(f"{why} for {_listed(labels)}" for why, labels in found if labels)

    @property
    def _single(self) -> Statistic | None:
        return self._look.statistics[0] if len(self._ends) == 1 else None

    def going_on(self) -> str:
        if self._look.test == BEST:
            if not self._ends:
                return f"Go on: the whole budget will be used. This was {self._when}."
            left, arms = len(self._labels(None)), len(self._spec.labels)
            return (
                f"Go on: at {self._when}, no arm is shown to be within {effect_text(self._spec)} of"
                f" the best. {left} of {arms} arms are still in."
            )
        if not (test := self._single):
            closed = f" Closed: {self._closed_arms()}." if self._closed_arms() else ""
            going = _listed(self._labels(None))
            return f"Go on with {going}: at {self._when}, no boundary is crossed for them.{closed}"
        bounds = {"harm": test.harm, "futility": test.futility, "benefit": test.benefit}
        shown = ", ".join(f"{name} {z:.2f}" for name, z in bounds.items() if z is not None)
        return f"Go on: at {self._when}, z = {test.value:.2f} crosses no boundary ({shown})."

    def stopping(self) -> str:
        look, spec = self._look, self._spec
        if look.test == BEST:
            return self._choice()
        spent = look.reason == "budget"
        opening = "Stop, as the budget is spent" if spent else f"Stop for {look.reason}"
        if not (test := self._single):
            found = [self._closed_arms()]
            if undecided := self._labels(None):
                found.append(f"no boundary crossed for {_listed(undecided)}")
            best = "" if look.arm is None else f" Roll out {spec.labels[look.arm]}."
            return f"{opening}. By {self._when}: {'; '.join(filter(None, found))}.{best}"
        claim = _CLAIMS.get(look.test)
        if spent:
            unshown = f"It is not shown that {claim}" if claim else "No effect is shown"
            return f"{opening}. {unshown}: z = {test.value:.2f}, and it needed {test.benefit:.2f}."
        bound = getattr(test, str(look.reason))
        text = (
            f"{opening}: at {self._when}, z = {test.value:.2f} crossed its boundary of {bound:.2f}"
        )
        if look.reason == "futility":
            sought = f"that {claim}" if claim else f"an effect of {effect_text(spec)}"
            return f"{text}. Going on is unlikely to show {sought}."
        if claim:
            return f"{text}, so {claim}."
        unpaid = look.reason == "benefit" and look.arm is None
        return f"{text}. But the effect looks smaller than its cost." if unpaid else f"{text}."

    def _choice(self) -> str:
        look, spec = self._look, self._spec
        label, margin = spec.labels[look.arm or 0], effect_text(spec)
        if look.reason == BEST:
            allowed = " that breaches no guardrail" if spec.guardrail else ""
            return (
                f"Stop, and choose {label}: at {self._when}, it is shown to be within {margin} of"
                f" the best arm{allowed}, with {100 * spec.level:g}% confidence."
            )
        unshown = f"within {margin} of the best" if spec.effect else "the best"
        return (
            f"Stop, as the budget is spent, and choose {label}. It is the best guess, and the rule"
            f" has not shown it to be {unshown}."
        )
