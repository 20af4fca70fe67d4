"""The table of what each lever saves."""

import shlex

from raydesign.findings.levers import CANNOT_TELL, NOT_APPLICABLE, NOT_FOR_CLUSTERS, Lever, Levers
from raydesign.report.commands import arguments_of, folded, options_of
from raydesign.report.numbers import amount, number, roughly
from raydesign.report.passages import Passage
from raydesign.spec.stopping import BEST

_LABELS = {
    "adjusting": "Adjusting",
    "whom": "Choosing whom",
    "stopping": "Stopping early",
    "dropping": "Dropping arms",
    "proxy": "A proxy",
    "costs": "Unequal costs",
    "together": "Together",
    "together in money": "With the costs",
}
_FROM = {
    "given": "",
    "plan": "",
    "past": ", the past's own",
    "stand-in": ", a stand-in for `effect`",
}
_TO_GIVE = {"proxy": "`proxy`", "costs": "`enrol_costs`"}
_UNITS = {"people": "", "money": "in money", "people to choose": "to choose"}
_CAPTION = (
    "Each saving is how many times as many people, or as much money, the fixed trial takes. It is"
    " worked out from the past, without replays, and its interval allows for the past's size."
    " Savings overlap, so they do not multiply. A proxy helps to choose an arm and never shortens a"
    " test, so it is no part of “Together”."
)
_NOTABLE, _VAST = 1.05, 1000


def _figure(value: float) -> str:
    return (
        f"{value:.2f}" if value < 1.995 else f"{value:.1f}" if value < 9.95 else roughly(value, 2)
    )


def _saving(row: Lever) -> str:
    if row.verdict in (CANNOT_TELL, NOT_APPLICABLE):
        return CANNOT_TELL if row.verdict == CANNOT_TELL else "-"
    if not row.saves:
        return "nothing clear" if (row.high or 0) >= _NOTABLE else "nothing"
    if (row.low or 0) >= _VAST:
        return f"over {_VAST:,}×"
    return _with_interval(row)


def _with_interval(row: Lever) -> str:
    saving, low, high = (_figure(each or 0) for each in (row.saving, row.low, row.high))
    return f"{saving}×" if low == high else f"{saving}× ({low} to {high})"


def _note(name: str, found: Levers) -> str:
    row = found.rows[name]
    if name == "together" and row.saves and row.saving and found.fixed:
        proxy = ", with no proxy" if found.rows["proxy"].saves else " on average"
        return f"{roughly(max(found.fixed / row.saving, 1) // 1)} people{proxy}"
    unit = _UNITS[row.unit] if row.saves or name == "together in money" else ""
    if not row.saves and name != "proxy" and row.high:
        most = f"at most {_figure(row.high)}×" if row.high >= _NOTABLE and name != "whom" else ""
        return ", ".join(filter(None, [unit, most or row.note]))
    return ", ".join(filter(None, [unit, row.note]))


def _question(found: Levers) -> str:
    size, level = amount(abs(found.effect), found.binary), f"{100 * found.level:g}% level"
    if found.goal == BEST:
        aim = f"pick an arm within {size} of the best{_FROM[found.effect_from]} ({level})"
    else:
        terms = f"{100 * found.power:g}% power, {level}"
        aim = f"find an average effect of {size}{_FROM[found.effect_from]} ({terms})"
    return (
        f"To {aim}, a fixed, balanced trial with a difference in means needs"
        f" {number(found.fixed or 0)} people."
    )


def lever_passages(found: Levers) -> list[Passage]:
    if found.fixed is None:
        return [Passage(f"What would save people cannot be told: {found.rows['together'].note}.")]
    rows = [[_LABELS[name], _saving(row), _note(name, found)] for name, row in found.rows.items()]
    if found.limit and found.limit.saving:
        rows.insert(
            2, ["Its limit", _with_interval(found.limit), "for any design on these features"]
        )
    table = Passage(_question(found), [["Lever", "Saving (95%)", ""], *rows])
    ending = {
        "plan": "To size a study with these levers:",
        "compare": "To replay a study with these levers:",
        "init": "The plan uses these levers.",
        None: "",
    }[found.command]
    lacking = [
        words
        for name, words in _TO_GIVE.items()
        if found.rows[name].verdict == NOT_APPLICABLE and found.rows[name].note != NOT_FOR_CLUSTERS
    ]
    invitation = f"Add {' or '.join(lacking)} to see more." if lacking else ""
    closing = " ".join(filter(None, [*found.notes, invitation, ending]))
    return [table, *([Passage(closing)] if closing else [])]


def lever_call(found: Levers) -> list[str]:
    """In Python. A plan prints its own study's."""
    if found.command in (None, "init"):
        return []
    return [f"raydesign.{found.command}({arguments_of(found.keywords)})"]


def lever_command(found: Levers) -> list[str]:
    """Lines for a shell, unless a table was given in memory."""
    keywords = dict(found.keywords)
    if found.command is None or None in keywords.values():
        return lever_call(found)
    start = {"init": ["study"], "plan": []}.get(found.command)
    start = [shlex.quote(keywords.pop("data"))] if start is None else start
    return folded([" ".join(["raydesign", found.command, *start]), *options_of(keywords)])


def lever_section(found: Levers | None) -> dict[str, object] | None:
    """For a page."""
    if found is None:
        return None
    command = "\n".join(lever_command(found))
    return {"passages": lever_passages(found), "command": command, "caption": _CAPTION}
