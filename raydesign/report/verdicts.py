"""Put the verdicts into words. Nothing here decides one."""

import math
from collections.abc import Sequence

from raydesign.findings.contrasts import Contrast
from raydesign.inference.savings import LEAST_TRIALS, Ratio, Saving
from raydesign.report.numbers import rounded

NO_DATA_NOISE = (
    "These trials were stored in format 1, so their intervals leave out the noise of the data set "
    "itself. They are too narrow, and no verdict rests on them. Run the comparison again with a "
    "new `out`."
)
_WORTH_NAMING = 1 / 3
"""A source of noise is named if it has this share of the variance."""


def _times(value: float, ratio: Ratio) -> str:
    """Near 1, with the digits that show on which side it lies."""
    shown = min(max(value, ratio.least), ratio.most)
    decimals = 0 if shown >= 20 else 2 if 0 < abs(shown - 1) < 0.05 else 1
    number = f"{shown:.{decimals}f}" if shown >= 0.95 else f"{shown:.2g}"
    return {0: "under ", math.inf: "over "}.get(value, "") + number


def ratio_text(ratio: Ratio, interval: str = "") -> str:
    if ratio.low == ratio.high and ratio.low in (0, math.inf):
        return f"{_times(ratio.estimate, ratio)}×"
    estimate, low, high = (_times(v, ratio) for v in (ratio.estimate, ratio.low, ratio.high))
    return f"{estimate}× ({interval}{low} to {high})"


def cell_text(saving: Saving) -> str:
    if (ratio := saving.ratio) is None:
        return "cannot tell: near chance"
    if ratio.least == ratio.most:  # One size can only say which is ahead.
        return {"saving": "better", "loss": "worse"}.get(saving.verdict, "cannot tell")
    return f"{saving.verdict}: {ratio_text(ratio)}"


def in_words(items: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _places(contrast: Contrast, verdict: str) -> list[int]:
    return [place for place, saving in enumerate(contrast.savings) if saving.verdict == verdict]


def _at(contrast: Contrast, places: list[int]) -> str:
    return f"at {in_words([f'{contrast.units[place]:,.0f}' for place in places])} people"


def _quoted(contrast: Contrast, places: list[int]) -> tuple[int, Ratio]:
    """The largest size that the RCT's sizes can put a figure on, or else the smallest size."""
    ratios = [(p, ratio) for p in places if (ratio := contrast.savings[p].ratio) is not None]
    return next((each for each in ratios[::-1] if 0 < each[1].estimate < math.inf), ratios[0])


def _figure(contrast: Contrast, places: list[int]) -> str:
    place, ratio = _quoted(contrast, places)
    size = contrast.units[place]
    if ratio.least == ratio.most:
        side = "better" if ratio.estimate > 1 else "worse"
        return f"It does {side} than an RCT of the same size, and other sizes would show how much"
    needed = size * min(max(ratio.estimate, ratio.least), ratio.most)
    bound = {0: "fewer than ", math.inf: "more than "}.get(ratio.estimate, "")
    return (
        f"To match its {size:,.0f} people an RCT needs {bound}{rounded(needed):,.0f}: "
        f"{ratio_text(ratio, '95% interval ')}"
    )


def _remedies(contrast: Contrast, saving: Saving, room_to_grow: bool) -> str:
    ratio, helps = saving.ratio, []
    if saving.trial_share >= _WORTH_NAMING:
        helps.append("more replays (`trials`)")
    if ratio is None and room_to_grow:
        helps.append("larger sizes (`sizes`)")
    elif ratio is not None and (ratio.low == 0 or (math.isinf(ratio.high) and room_to_grow)):
        helps.append("other sizes (`sizes`, `rct_sizes`)")
    if saving.trial_share <= 1 - _WORTH_NAMING or (ratio is None and not room_to_grow):
        helps.append("a larger past trial")
    return f"What would help: {in_words(helps, 'or')}"


def _with_a_ratio(contrast: Contrast) -> list[int]:
    return [place for place, saving in enumerate(contrast.savings) if saving.ratio is not None]


def what_would_help(contrast: Contrast, largest_rct: float) -> str:
    """Where there is no verdict."""
    assert contrast.contest is not None
    if not contrast.has_data_noise:
        return ""
    place, largest = len(contrast.savings) - 1, contrast.sizes[-1]
    if places := _with_a_ratio(contrast):
        place, largest = _quoted(contrast, places)[0], contrast.contest.rival_sizes[-1]
    return _remedies(contrast, contrast.savings[place], 2 * largest <= largest_rct) + "."


def _undecided(contrast: Contrast) -> str:
    if not (places := _with_a_ratio(contrast)):
        return f"Neither is clearly better than {contrast.metric.chance}."
    place, ratio = _quoted(contrast, places)
    if ratio.least == ratio.most:
        return "Neither is shown to be ahead."
    return f"The estimate {_at(contrast, [place])} is {ratio_text(ratio, '95% interval ')}."


def _rival(contrast: Contrast) -> str:
    learners = contrast.rival_learners
    if contrast.source == "design":
        return "design alone, against the RCT with the same learner"
    best = learners[0] if len(learners) == 1 else f"the best of {in_words(learners)}"
    what = "learner alone" if contrast.source == "learner" else "design and learner"
    return f"{what}, against the RCT with {best}"


def sentence(contrast: Contrast, method: str, largest_rct: float) -> str:
    trials = f"{contrast.trials:,} trial{'s' if contrast.trials != 1 else ''}"
    opening = f"{method} ({_rival(contrast)}; {trials})"
    if not contrast.savings:
        return f"{opening}: this run cannot tell. A verdict needs {LEAST_TRIALS} trials (`trials`)."
    decided = [(v, places) for v in ("saving", "loss") if (places := _places(contrast, v))]
    if not decided:
        remedy = what_would_help(contrast, largest_rct)
        return f"{opening}: this data cannot tell. {_undecided(contrast)} {remedy}".rstrip()
    verdicts = [f"a {verdict} {_at(contrast, places)}" for verdict, places in decided]
    if rest := _places(contrast, "cannot tell"):
        verdicts.append(f"nothing clear {_at(contrast, rest)}")
    figures = [_figure(contrast, places) for _, places in decided]
    return ". ".join([f"{opening}: {'; '.join(verdicts)}", *figures]) + "."


def caveats(contrasts: Sequence[Contrast]) -> list[str]:
    """For the contrasts of one data set and goal."""
    found = [NO_DATA_NOISE] * any(not each.has_data_noise for each in contrasts)
    against_plain = [each for each in contrasts if each.source != "design"]
    if against_plain and not found:
        run = {name for c in against_plain for name in (*c.rival_learners, c.series["learner"])}
        if absent := [n for n in contrasts[0].metric.plain_learners if n not in run]:
            found.append(
                f"A learner's saving may be overstated: add {in_words(absent)} to `learners`, "
                "since a plain analysis that was not run may do better than those that were."
            )
    return found
