"""A comparison in about ten lines: the verdict, what it rests on, and what to do next."""

import math
from typing import Any

import pandas as pd

from raydesign.core.plugins import is_plugin
from raydesign.findings.comparison import SERIES
from raydesign.findings.contrasts import EACH_RIVAL, Contrast
from raydesign.findings.outcome_metrics import WITHOUT_PROXY
from raydesign.report.answers import Findings, against_each, label
from raydesign.report.comparison_outcomes import outcomes_in_brief, trust_in_brief
from raydesign.report.comparison_units import (
    RIVAL_COLUMNS,
    on_clusters,
    on_costs,
    size_title,
    size_words,
)
from raydesign.report.numbers import with_error
from raydesign.report.own_effect import effect_in_brief
from raydesign.report.passages import Passage, in_words
from raydesign.report.verdicts import cell_text, rival, sentence, what_would_help

_MOST_SIZES, _MOST_METHODS, _MOST_NAMED = 4, 6, 3


def brief(findings: Findings) -> list[Passage]:
    """Several data sets or goals get a row each, or one for each of the user's own methods."""
    questions = findings.questions()
    if len(questions) == 1:
        return _one(findings, *questions[0])
    datasets = findings.comparison.datasets
    in_people = [each for each in questions if not datasets[each[0]].enrolment]
    in_money = [each for each in questions if each not in in_people]
    units = {name: on_clusters(findings.comparison, name) for name in datasets}
    notes = [Passage(f"{name}: {note}") for name, note in units.items() if note]
    return [*_several(findings, in_people, False), *_several(findings, in_money, True), *notes]


def _several(findings: Findings, questions: list[tuple[str, str]], in_money: bool) -> list[Passage]:
    header: tuple[str, ...] = ("Data", "Goal", "Method", size_title(in_money), "Verdict")
    rivals = RIVAL_COLUMNS.values() if in_money else ["An RCT needs"]
    rows, of_proxy = [(*header, *rivals)], [(*header, "Without it")]
    for question in questions:
        contrasts = findings.contrasts_of(*question)
        methods = _whole_methods(contrasts)
        for each in list(filter(_is_own, methods))[:_MOST_METHODS] or methods[:1]:
            rows.append((*question, *_in_a_row(findings, each)))
        of_proxy += [(*question, *_in_a_row(findings, c)) for c in _proxy_parts(contrasts)[:1]]
    needs, times = "as many people a plain RCT needs, with 95% intervals", "as many"
    if in_money:
        times = "as much money"
        needs = f"{times} each rival needs, with 95% intervals. The verdict is against the stronger"
    passages = [
        Passage(f"How many times {needs}:", rows),
        Passage(f"How many times {times} the same method needs without the proxy:", of_proxy),
    ]
    return [each for each in passages if each.rows[1:]]


def _in_a_row(findings: Findings, each: Contrast) -> tuple[str, ...]:
    place = _telling(each)[-1] if each.savings else -1
    verdict = each.savings[place].verdict if each.savings else "too few trials"
    sides: list[Contrast | None] = [each]
    if each.in_money and each.source != "proxy":
        sides = list(map(against_each(findings, each).get, RIVAL_COLUMNS))
    needs = (_needs(side, each.sizes[place]) for side in sides)
    return label(each.series, findings.varied), f"{each.units[place]:,.0f}", verdict, *needs


def _needs(contrast: Contrast | None, size: int) -> str:
    if contrast is None or not contrast.savings or size not in contrast.sizes:
        return ""
    return cell_text(contrast.savings[contrast.sizes.index(size)], contrast.in_money).short


def _is_own(method: Contrast) -> bool:
    return is_plugin(method.series["design"]) or is_plugin(method.series["learner"])


def _whole_methods(contrasts: list[Contrast]) -> list[Contrast]:
    """Each method against the plainest rival that it has. The user's own comes first, and then
    the recommended one. The order does not depend on the results."""
    parts = ("proxy", *EACH_RIVAL.values())
    by_method = {tuple(c.series.values()): c for c in contrasts if c.source not in parts}
    return sorted(by_method.values(), key=_precedence)


def _proxy_parts(contrasts: list[Contrast]) -> list[Contrast]:
    return sorted((each for each in contrasts if each.source == "proxy"), key=_precedence)


def _precedence(each: Contrast) -> tuple[bool, ...]:
    design, learner = each.series["design"], each.series["learner"]
    return (not _is_own(each), design == "rct", design != "auto", learner != "auto")


def _telling(contrast: Contrast) -> list[int]:
    """The places of the sizes that have a verdict, or else of all."""
    return contrast.places("saving", "loss") or contrast.places("cannot tell")


def _one(findings: Findings, dataset: str, goal: str) -> list[Passage]:
    facts, contrasts = findings.comparison.datasets[dataset], findings.contrasts_of(dataset, goal)
    past = [*_further(findings, dataset, goal), Passage(effect_in_brief(facts))]
    past = [_enrolled(findings, dataset, goal), *past] if facts.enrolment else past
    past = [Passage(on_clusters(findings.comparison, dataset)), *past] if facts.clustering else past
    if not (methods := _whole_methods(contrasts)):
        advice = "To see a saving, run the design rct and another."
        if facts.whole_clusters:
            advice = "No design saves with clusters. To judge a learner, leave out `learners`."
        why = " ".join(findings.sentences(dataset, goal)) or advice
        return [_scores(findings, dataset, goal, why), *past]
    first = methods[0]
    verdict = sentence(first, label(first.series, findings.varied), facts.largest_rct).short
    if not first.savings:
        return [_scores(findings, dataset, goal, verdict), *past]
    learner = rival(first).short
    whose = "rivals'" if first.in_money else "RCT's"
    basis = f"95% intervals, from {first.trials:,} replays. The {whose} learner: {learner}."
    saved = [each for each in first.savings if each.verdict == "saving"]
    if not first.places("saving", "loss"):
        step = what_would_help(first, facts.largest_rct)
    elif saved and all(each.ratio and math.isinf(each.ratio.estimate) for each in saved):
        step = "Next: larger `rct_sizes` may show how much, and raydesign plan sizes a study."
    elif saved:
        step = "Next: size a study with raydesign plan, and count on the low end."
    else:
        stronger = first.design_of(first.savings[first.places("loss")[-1]].rival)
        plain = f"the design {stronger}" if first.in_money else "a plain RCT"
        step = f"Next: run {plain}, with the learner that did best."
    if first.in_money:
        return [_in_money(findings, first, verdict), Passage(basis), *past, Passage(step)]
    # The table already speaks of this learner on an RCT.
    others = [each for each in methods[1:] if each.series != first.series | {"design": "rct"}]
    rest = [Passage(basis), _others(findings, others), *past, Passage(step)]
    return [Passage(verdict, _sizes(first, contrasts)), *rest]


def _in_money(findings: Findings, first: Contrast, verdict: str) -> Passage:
    sides, people = against_each(findings, first), _people(findings, first.series)
    rows = [("Budget", "People", *map(RIVAL_COLUMNS.__getitem__, sides), "Verdict")]
    for place in _shown(first):
        size = first.sizes[place]
        needs = (_needs(side, size) for side in sides.values())
        rows.append((f"{size:,}", f"{people[size]:,.0f}", *needs, first.savings[place].verdict))
    if not first.places("saving") and "rct" in sides and sides["rct"].places("saving"):
        verdict += " Against a balanced trial alone, it is a saving."
    return Passage(verdict, rows)


def _people(findings: Findings, series: dict[str, Any]) -> dict[int, float]:
    summary = findings.summary_of(series["dataset"], series["goal"])
    own = summary[(summary[SERIES] == pd.Series(series)).all(axis=1)]
    return dict(zip(own["size"], own.units, strict=True))


def _enrolled(findings: Findings, dataset: str, goal: str) -> Passage:
    """At the largest budget that the most designs ran."""
    summary = findings.summary_of(dataset, goal)
    summary = summary[~summary.learner.str.endswith(WITHOUT_PROXY)]
    size = summary.groupby("size").design.nunique()[::-1].idxmax()
    people = summary[summary["size"] == size].groupby("design", sort=False).units.mean()
    each = in_words([f"{count:,.0f} by {design}" for design, count in people.items()])
    costs = on_costs(findings.comparison.datasets[dataset])
    return Passage(f"{costs} People enrolled for {size:,}: {each}.")


def _further(findings: Findings, dataset: str, goal: str) -> list[Passage]:
    contrasts = findings.contrasts_of(dataset, goal)
    found = [_of_proxy(findings, each) for each in _proxy_parts(contrasts)[:1] if each.savings]
    last = findings.summary_of(dataset, goal)[SERIES].iloc[-1].to_dict()
    series = next((each.series for each in _whole_methods(contrasts)), last)
    return [*found, *outcomes_in_brief(findings, series)]


def _of_proxy(findings: Findings, part: Contrast) -> Passage:
    comparison, dataset = findings.comparison, part.series["dataset"]
    facts, proxy = comparison.datasets[dataset], comparison.further_of(dataset).proxy
    verdict = sentence(part, label(part.series, findings.varied), facts.largest_rct).short
    rows = [(size_title(part.in_money), "Without it", "Verdict", "Trust", "Most replays found")]
    for place in _shown(part):
        saving, trust = (
            part.savings[place],
            trust_in_brief(findings, part.series, part.sizes[place]),
        )
        needs = _needs(part, part.sizes[place])
        rows.append((f"{part.units[place]:,.0f}", needs, saving.verdict, *trust))
    summary, size = findings.summary_of(dataset, part.series["goal"]), part.sizes[-1]
    scores = summary.set_index([*SERIES, "size"])
    own, denied = (
        with_error(*scores.loc[(*(part.series | {"learner": name}).values(), size), ["mean", "se"]])
        for name in (part.series["learner"], *part.rival_learners)
    )
    at = size_words([size], part.in_money)
    scored = f"At {at} its {part.metric.name} is {own}, against {denied}."
    return Passage(f"The proxy for {facts.outcome} is {proxy}. {verdict} {scored}", rows)


def _shown(contrast: Contrast) -> list[int]:
    places = range(len(contrast.savings))
    return sorted(sorted(places, key=lambda p: (p in _telling(contrast), p))[-_MOST_SIZES:])


def _sizes(first: Contrast, contrasts: list[Contrast]) -> list[tuple[str, ...]]:
    """With the design's and the learner's own verdicts, where both play a part."""
    alone = {"Design alone": first.series, "Learner alone": first.series | {"design": "rct"}}
    parts = {
        title: {size: saving.verdict for size, saving in zip(c.sizes, c.savings, strict=False)}
        for title, series in alone.items()
        for c in contrasts
        if c.series == series and c.source in ("design", "learner") and first.source == "both"
    }
    rows = [("People", "An RCT needs", "Verdict", *parts)]
    for place in _shown(first):
        saving, own = first.savings[place], (p.get(first.sizes[place], "") for p in parts.values())
        rows.append((f"{first.units[place]:,.0f}", cell_text(saving).short, saving.verdict, *own))
    return rows


def _others(findings: Findings, methods: list[Contrast]) -> Passage:
    told = []
    for verdict in ("saving", "loss"):
        names = [label(m.series, findings.varied) for m in methods if m.places(verdict)]
        if names:
            named = in_words(names) if len(names) <= _MOST_NAMED else f"{len(names)} methods"
            told.append(f"a {verdict} for {named}")
    return Passage(f"Other methods: {'; '.join(told)}." if told else "")


def _scores(findings: Findings, dataset: str, goal: str, why: str) -> Passage:
    """At the largest size that the most methods ran."""
    summary = findings.summary_of(dataset, goal)
    in_money = findings.comparison.datasets[dataset].enrolment
    people = summary["size"] if in_money else summary.units.round()
    at_size = people.to_numpy() == people.value_counts(sort=False)[::-1].idxmax()
    table = findings.table(dataset, goal).iloc[at_size].tail(_MOST_METHODS)
    table = table[[*table.columns[:2], "Mean ± s.e."]]
    header = (*table.columns[:2], findings.comparison.metrics[goal].title)
    return Passage(why, [header, *table.to_numpy().tolist()])
