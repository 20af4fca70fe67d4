"""Words for what a comparison's sizes count: people, or money."""

from collections.abc import Sequence

from raydesign.findings.comparison import DatasetFacts
from raydesign.report.passages import in_words

RIVAL_NAMES = {"rct": "a balanced trial", "square-root": "the square-root allocation"}
RIVAL_COLUMNS = {"rct": "Balanced needs", "square-root": "Square-root needs"}


def size_title(in_money: object) -> str:
    return "Budget" if in_money else "People"


def size_words(sizes: Sequence[float], in_money: object) -> str:
    listed = in_words([f"{size:,.0f}" for size in sizes])
    if not in_money:
        return f"{listed} people"
    return f"budgets of {listed}" if len(sizes) > 1 else f"a budget of {listed}"


def less(in_money: object) -> str:
    return "less money" if in_money else "fewer people"


def more(in_money: object) -> str:
    return "more money" if in_money else "more people"


def rivals_named(designs: Sequence[str]) -> str:
    names = [RIVAL_NAMES[each] for each in dict.fromkeys(designs)]
    return names[0] if len(names) == 1 else f"the stronger of {in_words(names)}"


def on_costs(facts: DatasetFacts) -> str:
    if (costs := facts.enrolment) is None:
        return ""
    if costs.each[0] == 0 and set(costs.each[1:]) == {1}:
        return "Savings are in money, which counts treated people, since controls are free."
    amounts = (f"the column {c}" if isinstance(c, str) else f"{c:g}" for c in costs.each)
    each = [f"{cost} in “{arm}”" for cost, arm in zip(amounts, facts.arm_labels, strict=True)]
    return f"Savings are in money. An enrolment costs {in_words(each)}."
