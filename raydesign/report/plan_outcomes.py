"""What a plan says of guardrails, secondary outcomes and a proxy."""

from collections.abc import Iterator

from raydesign.findings.sizes import Alone, AssumedGuardrail, Size, Sizes
from raydesign.report.numbers import money, percent, roughly
from raydesign.report.passages import Passage, in_words
from raydesign.spec.stopping import BEST

SOURCES = {
    "given": "",
    "past": ", by the past",
    "population": ", by the population",
    "cautious": ", the worst case",
    "primary": ", the same",
}


def guardrails_hold(found: Sizes) -> str:
    count = len(found.assumed.guardrails)
    which = {1: "the guardrail holds", 2: "both guardrails hold"}.get(count, "all guardrails hold")
    whose = " for the chosen arm" if found.leads_with == BEST else " for it"
    return which + (whose if len(found.arms) > 2 and found.leads_with in (BEST, "effects") else "")


def chance(share: float) -> str:
    return percent(min(max(share, 1e-3), 1 - 1e-3))


def each_alone(found: Sizes) -> Iterator[Passage]:
    design = "auto" if found.leads_with == BEST else found.design or "rct"
    size: Size = getattr(found, design)
    if not size.alone:
        return
    which = "The primary outcome" if size.set_by == found.outcome else repr(size.set_by)
    text = f"{which} sets the size."
    if found.solved_for != "n":
        text = f"{which} is the hardest to show."
        if size.guardrail_power is not None:
            holding = chance(size.guardrail_power)
            text = f"The chance of showing that {guardrails_hold(found)} is {holding}."
    early = found.leads_with != BEST and size.expected
    how = [f"under {design}"] * found.counts_on_features + ["without stopping early"] * bool(early)
    n = size.fixed if early and found.solved_for == "n" else size.budget or size.n
    unit = "Budget" if found.assumed.enrol_costs else "People"
    rows = [["Outcome", "To show", unit, f"Power with {money(n or 0)}"]]
    for name, alone in size.alone.items():
        lacking = "too many" if found.solved_for == "n" else ""
        people = money(alone.budget or alone.n) if alone.n else lacking
        has_power = name != found.outcome or found.guardrail_target is None
        power = chance(alone.reached) if alone.reached is not None and has_power else ""
        if people or power:
            rows.append([name, _aim(found, name, alone), people, power])
    rows = rows if n else [row[:-1] for row in rows]
    yield Passage(f"{text} {', '.join(['Each alone', *how])}:", rows)


def _aim(found: Sizes, name: str, alone: Alone) -> str:
    if guardrail := found.assumed.guardrails.get(name):
        way = "rise" if guardrail.margin > 0 else "fall"
        return f"a {way} under {_amount(abs(guardrail.margin), guardrail.sd)}"
    if alone.effect and (found.leads_with == "effects" or found.solved_for == "effect"):
        what = "a margin" if found.leads_with == BEST else "an effect"
        return f"{what} of {_amount(alone.effect, found.assumed.sd)}"
    return f"the goal {found.goal}"


def _amount(value: float, sd: float | None) -> str:
    if sd:
        return roughly(value)
    return f"{(text := roughly(100 * value))} point{'s' * (text.lstrip('-') != '1')}"


def assumed_of_further(found: Sizes) -> Iterator[str]:
    if guardrails := found.assumed.guardrails:
        levels = "; ".join(_level(name, each) for name, each in guardrails.items())
        yield f"No treatment moves a guardrail. {levels}."
    if found.secondary:
        names = in_words([repr(name) for name in found.secondary])
        yield f"Secondary outcomes ({names}) change no size, and may be left unclear."
    if found.proxy is None:
        return
    if found.leads_with in ("effects", BEST):
        yield f"The proxy {found.proxy!r} changes no size, since tests rest on the primary outcome."
    else:
        yield (
            f"The size does not count on the proxy {found.proxy!r}, which may save many people."
            " To measure that, run raydesign compare with `proxy` on a past trial that has both."
        )


def _level(name: str, guardrail: AssumedGuardrail) -> str:
    rate = f"a rate of {roughly(100 * (guardrail.rate or 0))}%"
    level = f"an sd of {roughly(guardrail.sd)}" if guardrail.sd else rate
    return f"{name!r} has {level}{SOURCES[guardrail.source]}"
