"""Where a study stands, by its stopping rule's looks and its guardrails' together."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from raydesign.core.guardrails import BREACHED, UNCLEAR, GuardrailLook, arms_with
from raydesign.core.looks import Look

GUARDRAIL = "guardrail"


@dataclass(frozen=True)
class Standing:
    reason: str | None = None
    """To stop, if there is one."""
    arm: int | None = None
    """The one to roll out."""
    shares: tuple[float, ...] | None = None
    """Of the next batch for each arm, where they are restricted."""
    waiting: tuple[int, ...] = ()
    """The arms for whose guardrails a stop waits."""


def standing(
    arms: int,
    budget: int,
    looks: Sequence[Look],
    guardrail_looks: Sequence[GuardrailLook],
    enrolled: int,
) -> Standing:
    breached, treatments = arms_with(guardrail_looks, BREACHED), set(range(1, arms))
    if not (allowed := treatments - breached):
        return Standing(GUARDRAIL, None, _equal(arms, ()))
    if not looks:
        return Standing(shares=_equal(arms, allowed) if breached else None)
    if (last := looks[-1]).candidates is None:
        return Standing(last.reason, last.arm, last.shares)
    left = [arm for arm in last.candidates if arm not in breached]
    reason = _reason(last, left, breached, enrolled < budget)
    arm = left[0] if reason and left and not _is_learned(last) else None
    unclear = arms_with(guardrail_looks, UNCLEAR) if guardrail_looks else treatments
    waiting = tuple(each for each in (left if arm is None else [arm]) if each in unclear)
    if reason in ("benefit", "best") and waiting and enrolled < budget:
        return Standing(None, None, _equal(arms, waiting), waiting)
    return Standing(reason, arm, _shares(last, arms, allowed, unclear))


def _is_learned(look: Look) -> bool:
    return look.test not in ("effects", "best")


def _reason(look: Look, left: list[int], breached: set[int], has_room: bool) -> str | None:
    """The rule's own, unless a breach has overtaken it."""
    if look.test == "best":
        lost = look.reason == "best" and look.arm in breached
        return (None if has_room else "budget") if lost else look.reason
    if look.reason:
        return (
            GUARDRAIL if look.reason == "benefit" and look.candidates and not left else look.reason
        )
    if all(each.crossed or each.arm in breached for each in look.statistics):
        return "benefit" if left else GUARDRAIL
    return None


def _shares(
    look: Look, arms: int, allowed: set[int], unclear: set[int]
) -> tuple[float, ...] | None:
    own = [
        share * (not arm or arm in allowed) for arm, share in enumerate(look.shares or [1.0] * arms)
    ]
    if not any(own[1:]) or (look.test == "best" and look.reason):
        own = list(_equal(arms, allowed))
    if any(own[arm] for arm in unclear):  # They are measured against control, even if it has lost.
        own[0] = max(own)
    return None if min(own) == max(own) else tuple(share / sum(own) for share in own)


def _equal(arms: int, treatments: Collection[int]) -> tuple[float, ...]:
    return tuple((not arm or arm in treatments) / (1 + len(treatments)) for arm in range(arms))
