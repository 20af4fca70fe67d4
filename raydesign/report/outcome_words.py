"""What an analysis found on each further outcome, and how far it trusts the proxy."""

import math

from raydesign.core.statements import Statement
from raydesign.findings.answer import Answer
from raydesign.findings.outcomes import OutcomeEffects
from raydesign.report.effect_text import EffectText, name_of
from raydesign.report.guardrail_words import GuardrailWords, listed
from raydesign.report.numbers import amount
from raydesign.report.passages import Passage, reworded
from raydesign.spec.study import StudySpec

_KINDS = {
    "anytime": "wider, to hold whenever they are read",
    "final": "final, and make no allowance for looks",
}
_VERDICTS = {
    "agrees": "The proxy {proxy} agrees with {outcome}",
    "disagrees": "{proxy} and {outcome} disagree: the treatments do not move them alike",
    "unrelated": "The proxy {proxy} is not shown to predict {outcome}",
    "unmoved": "No treatment is shown to move the proxy {proxy}",
    "untested": "The proxy {proxy} is untested: too little data ties it to {outcome}",
}


def outcome_fact(spec: StudySpec) -> str:
    """The primary outcome, for a table of facts."""
    return spec.outcome_text if spec.outcome is None else f"{spec.outcome}: {spec.outcome_text}"


def limit(margin: float, binary: bool) -> str:
    return (
        f"is allowed to {'rise' if margin > 0 else 'fall'} by at most {amount(abs(margin), binary)}"
    )


def is_estimated(found: OutcomeEffects) -> bool:
    return not all(math.isnan(each.estimate) for each in found.effects.values())


def role_of(answer: Answer, name: str) -> str:
    if name in answer.guardrails:
        return "Guardrail"
    return "Proxy" if answer.proxy and answer.proxy.name == name else "Secondary outcome"


def outcome_table(answer: Answer, name: str) -> Passage:
    """One further outcome's effects, with all that is needed to read them."""
    found, role = answer.outcomes[name], role_of(answer, name).lower()
    text, verdicts = EffectText(found, name, answer.level), answer.guardrails.get(name)
    source = f"{found.n:,} outcome{'' if found.n == 1 else 's'}"
    source += f" ({found.missing:,} missing)" if found.missing else ""
    said = []
    if found.margin is not None:
        said.append(f"Against control, {name} {limit(found.margin, found.binary)}.")
    if not is_estimated(found):
        alike = " or too alike" if found.missing and found.n > 1 else ""
        few = f"The {role} {name} has {source}, too few{alike} to estimate its effects."
        return Passage(" ".join([few, *said]))
    if verdicts:
        said.append(GuardrailWords(answer).explained(name))
    if found.interval == "none":
        said.append("This design gives no valid intervals.")
    elif found.family > 1:
        said.append(
            f"The intervals and p-values allow for testing {found.family} further outcomes"
            " (Bonferroni)."
        )
    if found.interval != answer.interval and found.interval in _KINDS:
        said.append(
            f"Unlike those of {name_of(answer) or 'the primary outcome'}, the intervals are"
            f" {_KINDS[found.interval]}."
        )
    opening = f"Effects on the {role} {name}{text.in_points}, from {source}{text.together}."
    rows = text.rows(found.effects, verdicts)
    # A guardrail is judged against its margin, and the p-value is against 0.
    return Passage(" ".join([opening, *said]), [row[:5] for row in rows] if verdicts else rows)


def secondary_in_brief(answer: Answer) -> str:
    """Which way each secondary outcome is shown to move. A lone effect has its figure."""
    names = [name for name in answer.outcomes if role_of(answer, name) == "Secondary outcome"]
    found: dict[str, list[str]] = {}
    for name in names:
        found.setdefault(_movement(answer.outcomes[name]), []).append(name)
    said = "; ".join(f"{how} {listed(each, 'outcomes').short}" for how, each in found.items())
    if len(names) == len(answer.effects) == 1 and is_estimated(one := answer.outcomes[names[0]]):
        (effect,), text = one.effects.values(), EffectText(one, names[0], answer.level)
        said += f", {text.figure(effect.estimate, effect.low, effect.high).short}"
    return said and f"Secondary: {said}."


def _movement(found: OutcomeEffects) -> str:
    if not is_estimated(found):
        return "too few outcomes of"
    effects = found.effects.values()
    rises, falls = sum(each.low > 0 for each in effects), sum(each.high < 0 for each in effects)
    if rises and falls:
        return "effects both ways on"
    if not (count := rises or falls):
        return "no clear effect on"
    verb = "raise" if rises else "lower"
    if len(effects) == 1:
        return f"the treatment {verb}s"
    return f"{count} of {len(effects)} treatments {verb}{'' if count > 1 else 's'}"


def on_proxy(answer: Answer) -> Statement:
    proxy, outcome = answer.proxy, name_of(answer) or "the outcome"
    assert proxy is not None
    verdict = _VERDICTS[proxy.verdict].format(proxy=proxy.name, outcome=outcome)
    trust, both = f"{proxy.trust:.2f}", f"{proxy.n:,} {'person' if proxy.n == 1 else 'people'}"
    short, long = f"{both} with both", f"{both} {'has' if proxy.n == 1 else 'have'} both outcomes"
    if not math.isnan(proxy.correlation):
        short = f"correlation {proxy.correlation:+.2f} in {short}"
        long += f", and at equal arm and features their correlation is {proxy.correlation:+.2f}"
    if answer.learner != "auto":
        short += f"; the learner {answer.learner} does not use it"
        long += f". The learner {answer.learner} does not use a proxy, as auto does"
    return reworded(
        f"{verdict} (trust {trust}; {short}).",
        f"{verdict}. The proxy's trust, or weight in the model's predictions, is {trust} out of"
        f" 1; {long}.",
    )
