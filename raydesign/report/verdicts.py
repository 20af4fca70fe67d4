"""Put the verdicts into words. Nothing here decides one."""

import math
from collections.abc import Collection, Iterable, Sequence

from raydesign.core.statements import Statement
from raydesign.findings.contrasts import Contrast
from raydesign.inference.savings import LEAST_TRIALS, Ratio, Saving
from raydesign.report.comparison_units import less, more, rivals_named, size_words
from raydesign.report.numbers import rounded
from raydesign.report.passages import in_words, reworded

NO_DATA_NOISE = (
    "These trials were stored in format 1, so their intervals leave out the noise of the data set "
    "itself. They are too narrow, and no verdict rests on them. Run the comparison again with a "
    "new `out`."
)
_WITHHELD = (
    "Some verdicts are withheld, since the guardrails barred more of one side's treatments. A study"
    " that misses a breach earns more, and that is no saving."
)
_AIMS = {
    "ate": "to measure the average effect",
    "mse": "to predict each person's effect",
    "auq": "to rank people",
    "erupt": "to choose whom to treat",
    "best": "to choose an arm",
}
_WORTH_NAMING = 1 / 3
"""A source of noise is named if it has this share of the variance."""


def _times(ratio: Ratio, interval: str = "", under: str = "under ", over: str = "over ") -> str:
    def text(value: float) -> str:
        """Near 1, with the digits that show on which side it lies."""
        shown = min(max(value, ratio.least), ratio.most)
        decimals = 0 if shown >= 20 else 2 if 0 < abs(shown - 1) < 0.05 else 1
        digits = f"{shown:.{decimals}f}" if shown >= 0.95 else f"{shown:.2g}"
        return {0: under, math.inf: over}.get(value, "") + digits

    if ratio.low == ratio.high and ratio.low in (0, math.inf):
        return f"{text(ratio.estimate)}×"
    return f"{text(ratio.estimate)}× ({interval}{text(ratio.low)} to {text(ratio.high)})"


def cell_text(saving: Saving, in_money: bool = False) -> Statement:
    """The short form says only how much the rival needs."""
    if (ratio := saving.ratio) is None:
        return reworded("both near chance", "cannot tell: near chance")
    if ratio.least == ratio.most:  # One size can only say which is ahead.
        forms = {"saving": ("more", "better"), "loss": ("less" if in_money else "fewer", "worse")}
        return reworded(*forms.get(saving.verdict, ("?", "cannot tell")))
    return reworded(_times(ratio, under="<", over=">"), f"{saving.verdict}: {_times(ratio)}")


def _at(contrast: Contrast, places: list[int]) -> str:
    return f"at {size_words([contrast.units[place] for place in places], contrast.in_money)}"


def _quoted(contrast: Contrast, places: Iterable[int]) -> tuple[int, Ratio] | None:
    """The largest size that the RCT's sizes can put a figure on, or else the smallest size."""
    ratios = [(p, ratio) for p in places if (ratio := contrast.savings[p].ratio) is not None]
    exact = [(p, ratio) for p, ratio in ratios if 0 < ratio.estimate < math.inf]
    return exact[-1] if exact else ratios[0] if ratios else None


def _other_side(contrast: Contrast) -> str:
    if contrast.source == "proxy":
        return "a run without the proxy"
    return rivals_named(contrast.rival_designs) if contrast.in_money else "an RCT"


def _figure(contrast: Contrast, place: int, ratio: Ratio) -> str:
    size, other = contrast.units[place], _other_side(contrast)
    if contrast.in_money and contrast.source != "proxy":
        other = rivals_named([contrast.design_of(contrast.savings[place].rival)])
    if ratio.least == ratio.most:
        side = "better" if ratio.estimate > 1 else "worse"
        same = "on the same budget" if contrast.in_money else "of the same size"
        return f"It does {side} than {other} {same}, and other sizes would show how much"
    needed = size * min(max(ratio.estimate, ratio.least), ratio.most)
    under = "less than " if contrast.in_money else "fewer than "
    bound = {0: under, math.inf: "more than "}.get(ratio.estimate, "")
    own = f"budget of {size:,.0f}" if contrast.in_money else f"{size:,.0f} people"
    return (
        f"To match its {own} {other} needs {bound}{rounded(needed):,.0f}: "
        f"{_times(ratio, '95% interval ')}"
    )


def what_would_help(contrast: Contrast, largest_rct: float) -> str:
    """Where there is no verdict."""
    assert contrast.contest is not None
    if not contrast.has_data_noise:
        return ""
    if contrast.few_clusters:
        return "What would help: a past trial with more clusters."
    if contrast.withheld:
        return "What would help: sizes at which both sides find the same breaches (`sizes`)."
    place, ratio = _quoted(contrast, range(len(contrast.savings))) or (-1, None)
    largest = contrast.contest.rival_sizes[-1] if ratio else contrast.sizes[-1]
    room_to_grow, trial_share = 2 * largest <= largest_rct, contrast.savings[place].trial_share
    helps = ["more replays (`trials`)"] if trial_share >= _WORTH_NAMING else []
    if ratio is None and room_to_grow:
        helps.append("larger sizes (`sizes`)")
    elif ratio is not None and (ratio.low == 0 or (math.isinf(ratio.high) and room_to_grow)):
        helps.append("other sizes (`sizes`, `rct_sizes`)")
    if trial_share <= 1 - _WORTH_NAMING or (ratio is None and not room_to_grow):
        helps.append("a larger past trial")
    return f"What would help: {in_words(helps, 'or')}."


def _undecided(contrast: Contrast) -> str:
    if not (quoted := _quoted(contrast, range(len(contrast.savings)))):
        return f"Neither is clearly better than {contrast.metric.chance}."
    place, ratio = quoted
    if ratio.least == ratio.most:
        return "Neither is shown to be ahead."
    return f"The estimate {_at(contrast, [place])} is {_times(ratio, '95% interval ')}."


def rival(contrast: Contrast) -> Statement:
    """The short form names only the RCT's learner."""
    names = in_words(learners := list(dict.fromkeys(contrast.rival_learners)))
    short, long = names, names
    if len(learners) > 1:
        short, long = f"best of {names}", f"the best of {names}"
    if contrast.source == "proxy":
        return reworded(short, "proxy alone, against the same design and learner without it")
    other = _other_side(contrast) if contrast.in_money else "the RCT"
    if contrast.source == "design":
        return reworded(short, f"design alone, against {other} with the same learner")
    what = "learner alone" if contrast.source == "learner" else "design and learner"
    return reworded(short, f"{what}, against {other} with {long}")


def sentence(contrast: Contrast, method: str, largest_rct: float) -> Statement:
    trials = "1 trial" if contrast.trials == 1 else f"{contrast.trials:,} trials"
    opening, goal = f"{method} ({rival(contrast)}; {trials})", contrast.series["goal"]
    aim, than = _AIMS.get(goal, f"for {goal}"), f"than {_other_side(contrast)}"
    fewer = less(contrast.in_money)
    if contrast.source == "proxy":
        method, than = f"{method} with the proxy", "than without it"
    if not contrast.savings:
        needs = f"verdict needs {LEAST_TRIALS} trials (`trials`)."
        long = f"{opening}: this run cannot tell. A {needs}"
        return reworded(f"This run cannot tell: a {needs}", long)
    if not (decided := {v: places for v in ("saving", "loss") if (places := contrast.places(v))}):
        why = Statement(_undecided(contrast), what_would_help(contrast, largest_rct))
        whether = f"{fewer} {than}" if contrast.in_money else fewer
        short = f"This data cannot tell whether {method} needs {whether} {aim}."
        return reworded(short, f"{opening}: this data cannot tell. {why}")
    short = {
        ("saving",): f"A saving: {method} needs {fewer} {than} {aim}.",
        ("loss",): f"A loss: {method} needs {more(contrast.in_money)} {than} {aim}.",
        ("saving", "loss"): f"Mixed: {method} needs {fewer} {aim} at some sizes only.",
    }[tuple(decided)]
    verdicts = [f"a {verdict} {_at(contrast, places)}" for verdict, places in decided.items()]
    if rest := contrast.places("cannot tell"):
        verdicts.append(f"nothing clear {_at(contrast, rest)}")
    figures = [_figure(contrast, *q) for each in decided.values() if (q := _quoted(contrast, each))]
    return reworded(short, ". ".join([f"{opening}: {'; '.join(verdicts)}", *figures]) + ".")


def caveats(contrasts: Sequence[Contrast], failed: Collection[str] = ()) -> list[str]:
    """For the contrasts of one data set and goal, and the learners that failed on its RCT."""
    if not all(each.has_data_noise for each in contrasts):
        return [NO_DATA_NOISE]
    found = [_WITHHELD] if any(each.withheld for each in contrasts) else []
    against_plain = [each for each in contrasts if each.source in ("learner", "both")]
    if not (run := {n for c in against_plain for n in (*c.rival_learners, c.series["learner"])}):
        return found
    absent = [n for n in contrasts[0].metric.plain_learners if n not in run]
    if lost := [name for name in absent if name in failed]:
        found.append(
            f"A learner's saving may be overstated: {in_words(lost)} failed on the RCT, and might "
            "have done better than the plain analyses that ran."
        )
    if unasked := [name for name in absent if name not in failed]:
        found.append(
            f"A learner's saving may be overstated: add {in_words(unasked)} to `learners`, "
            "since a plain analysis that was not run may do better than those that were."
        )
    return found
