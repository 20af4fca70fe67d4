"""The report of a comparison: one HTML file that needs no network."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from raydesign.findings.comparison import METHOD, RIVALS, DatasetFacts
from raydesign.findings.outcome_metrics import WITHOUT_PROXY
from raydesign.findings.summary import ate_quality, failure_counts
from raydesign.report import plots
from raydesign.report.answers import Findings, label
from raydesign.report.comparison_outcomes import tables_of
from raydesign.report.comparison_units import on_costs, size_title, size_words
from raydesign.report.lever_words import lever_section
from raydesign.report.numbers import percent, with_error
from raydesign.report.own_effect import describe_trial
from raydesign.report.stopping_words import StoppingFindings, opening_of
from raydesign.report.style import Section, as_image, render, styled

_EVALUATIONS = {
    "fresh": (
        "Each trial split the rows afresh, into a pool of {pool:,} and a test set of {test:,}. "
        "The grid was fitted once, on features alone."
    ),
    "fixed": "The pool has {pool:,} rows. Each trial bootstrapped a test set of {test:,} others.",
    "whole": (
        "Each replay drew people from all {pool:,} rows, whose own means count as the truth. It "
        "drew with replacement, unless a model was to be tested."
    ),
    "truth": (
        "The true means are known, so the data are synthetic or semi-synthetic and the metrics "
        "are exact. The pool has {pool:,} rows, and uplift was scored on {test:,} of them."
    ),
}
_ON_GUARDRAILS = (
    " An arm that is truly beyond a guardrail's margin must not be chosen, and a test must show"
    " that the guardrails hold for the arm that it chooses."
)
_ON_THE_PROXY = (
    " Only the design and the learner “auto” use the proxy. Its own saving is against the same"
    " design and learner without it, on the same splits."
)


def render_comparison(findings: Findings) -> str:
    comparison = findings.comparison
    styles = plots.Styles(comparison.results, findings.varied)
    quality = ate_quality(comparison)
    sections = []
    with styled():
        for name in comparison.datasets:
            goals = [goal for dataset, goal in findings.questions() if dataset == name]
            sections += [
                (f"{name}: goal {goal}", list(_blocks(findings, name, goal, quality, styles)))
                for goal in goals
            ]
            if len(goals) > 1:
                title = f"{name}: each goal's sample on every metric"
                sections.append((title, list(_specificity(findings, name, goals, styles))))
    finished = comparison.references.drop_duplicates(
        ["dataset", "latent_dim", "resolution", "trial"]
    )
    return render(
        "comparison.html",
        title=comparison.title,
        comparison=comparison,
        opening=opening_of(findings),
        levers=lever_section(comparison.levers),
        answers=[
            (*question, findings.sentences(*question), findings.warnings(*question))
            for question in findings.questions()
        ],
        past={name: describe_trial(facts) for name, facts in comparison.datasets.items()},
        unfinished=len(finished) < comparison.planned_units
        and comparison.failures.query("design == ''").empty,
        sections=sections,
        cost_is_ate=comparison.cost is None
        and not any(f.evaluation == "whole" for f in comparison.datasets.values())
        and any(len(f.arm_labels) == 2 and not f.arm_costs for f in comparison.datasets.values()),
        failures=failure_counts(comparison.failures),
        about={name: _about(facts) for name, facts in comparison.datasets.items()},
    )


def _about(facts: DatasetFacts) -> str:
    evaluation = _EVALUATIONS[facts.evaluation].format(pool=facts.pool_rows, test=facts.test_rows)
    if facts.whole_clusters:
        evaluation = evaluation.replace("drew people", "drew whole clusters")
        evaluation += " Clusters stayed whole, and arms were balanced in their number alone."
    if facts.enrolment and facts.evaluation == "whole":
        evaluation += " Cheap arms were limited by a population of that size."
    features = f"Features: {', '.join(facts.features) or 'none'}."
    return " ".join(filter(None, [features, evaluation, on_costs(facts)]))


def _of(frame: pd.DataFrame, **wanted: object) -> pd.DataFrame:
    return frame[(frame[list(wanted)] == pd.Series(wanted)).all(axis=1)]


def _blocks(
    findings: Findings, dataset: str, goal: str, quality: pd.DataFrame, styles: plots.Styles
) -> Iterator[Section]:
    comparison, metric = findings.comparison, findings.comparison.metrics[goal]
    facts, question = comparison.datasets[dataset], {"dataset": dataset, "goal": goal}
    tables = tables_of(findings, dataset, goal)
    further = [Section(each.title, each.caption, table=each.table) for each in tables]
    if isinstance(findings, StoppingFindings):
        yield from (*_rule_blocks(findings, dataset, goal), *further)
        return
    if comparison.further_of(dataset):
        metric = replace(metric, title=f"{metric.title}, in {facts.outcome}")
    references = _of(comparison.references, dataset=dataset).groupby("name").value.mean()
    lines = {text: references[key] for key, text in metric.lines.items() if key in references}
    if metric.of_average and facts.evaluation == "truth":
        lines = {}
    caption = _on_bands(facts)
    if not facts.is_exact:
        caption += f" Judge a gap by the verdicts. {metric.on_a_test_set}".rstrip()
    if metric.uses_cost:
        caption += _cost_caption(facts, references["cost"])
    figure = plots.metric_against_size(
        _of(findings.summary, **question, metric=metric.name), metric, lines, styles
    )
    size = "budget" if facts.enrolment else "size"
    yield Section(f"{metric.title}, against {size}", caption, as_image(figure))
    needs, run = "more people a balanced RCT needs", "RCT sizes"
    if facts.enrolment:
        needs, run = "as much money the stronger rival needs", "rivals' budgets"
    yield Section(
        "Savings",
        f"How many times {needs} to do as well. The 95% intervals hold for the whole table"
        f" together. “Over” and “under” mark the ends of the {run} that were run. “Near chance”"
        " means that neither side clearly beats using no features at all."
        + (_ON_THE_PROXY if comparison.further_of(dataset).proxy else ""),
        table=findings.table(dataset, goal, space="\N{NO-BREAK SPACE}"),
    )
    yield from further
    if facts.evaluation == "whole":
        return
    for name in comparison.own_metrics:
        if len(rows := _of(findings.summary, **question, metric=name)):
            figure = plots.metric_against_size(rows, name, {}, styles)
            yield Section(f"{name}, against {size}", _on_bands(facts), as_image(figure))
    if len(facts.arm_labels) > 2:
        yield _arms_block(_of(findings.summary, **question), facts, findings.varied)
    if len(rows := _of(quality, **question)):
        yield _interval_block(rows, facts, findings.varied)
    if len(rows := _of(comparison.sampling_variance, **question)):
        yield _importance_block(rows, findings.varied)
    figure = plots.spread(_of(comparison.results, **question, metric=metric.name), metric, styles)
    yield Section(
        "Spread across trials",
        "What a single experiment may get: the median, the middle half, and 5% to 95%.",
        as_image(figure),
    )
    if len(curves := _of(comparison.curves, **question)):
        caption = (
            f"At {size_words([curves['size'].max()], facts.enrolment)}. The AUQ is the area between"
            " a curve and the straight line."
        )
        if len(facts.arm_labels) > 2:
            caption += " Each person gets the predicted best treatment."
        falls = facts.effect is not None and facts.effect.lower_is_better
        gain = f"{'Fall in' if falls else 'Extra'} {facts.outcome} per head"
        at_random = references["true_ate"] * (-1 if falls else 1)
        figure = plots.qini_curves(curves, gain, at_random, styles)
        yield Section("Qini curves", caption, as_image(figure))
    if not facts.features or facts.whole_clusters:  # No design chooses among the cells.
        return
    cells = _of(comparison.cells, dataset=dataset)
    grid = dict(cells[["latent_dim", "resolution"]].iloc[0])
    picks = _of(comparison.picks, **question, **grid)
    yield Section(
        "The latent grid",
        f"Its first two axes, at resolution {grid['resolution']}: people per cell, the uplift in"
        " the data where a cell has enough rows, and the mean number that each design enrolled at"
        " the largest size.",
        as_image(plots.latent_maps(_of(cells, **grid), picks, findings.varied)),
    )


def _on_bands(facts: DatasetFacts) -> str:
    caption = "Mean over trials. Bands are one standard error."
    return caption if facts.is_exact else f"{caption} They leave out the data set's own noise."


def _rule_blocks(findings: StoppingFindings, dataset: str, goal: str) -> Iterator[Section]:
    if not (rules := findings.rules_of(dataset)):
        return
    title, size, lines = "People used", "size", "line is the fixed design"
    needs = "more people the fixed design needs"
    if rules[0].in_money:
        title, size, lines = "Money spent", "amount", "lines are the fixed designs"
        needs = "as much money the stronger fixed design needs"
    guarded = findings.comparison.further_of(dataset).guardrails
    yield Section(
        title,
        f"The share of replays that had stopped by each {size}. The upright {lines} with the same"
        " error rates.",
        as_image(plots.stopped_by_size(_of(findings.comparison.results, dataset=dataset), rules)),
    )
    yield Section(
        "Savings",
        f"How many times {needs}. The 95% intervals hold together, and"
        " allow for the past trial's own sampling error. A decision is right if the chosen arm is"
        " within the margin or, for a test, if it claims nothing false and misses no effect that"
        " matters." + (_ON_GUARDRAILS if guarded else ""),
        table=findings.table(dataset, goal, space="\N{NO-BREAK SPACE}"),
    )


def _cost_caption(facts: DatasetFacts, cost: float) -> str:
    caption = f" Treatment costs {cost:.3g} in units of the outcome."
    if facts.arm_costs:
        costs = (f"the column {c}" if isinstance(c, str) else f"{c:.3g}" for c in facts.arm_costs)
        each = (f"{arm}: {text}" for arm, text in zip(facts.arm_labels, costs, strict=True))
        caption = f" Costs, in units of the outcome, are {'; '.join(each)}."
    if len(facts.arm_labels) > 2:
        caption += " “Always treat” gives each person a random treatment."
    return caption


def _arms_block(summary: pd.DataFrame, facts: DatasetFacts, varied: list[str]) -> Section:
    own = ~summary.design.isin(RIVALS) & ~summary.learner.str.endswith(WITHOUT_PROXY)
    sizes = summary[own]["size"]
    size = (sizes if len(sizes) else summary["size"]).max()
    rows = []
    for _, method in summary[summary["size"] == size].groupby(METHOD, sort=False):
        means = method.set_index("metric")["mean"]
        for kind, title in (("enrolled", "enrols"), ("given", "recommends")):
            shares = [means.get(f"{kind}:{arm}") for arm in facts.arm_labels]
            if shares[0] is not None:
                name = f"{label(method.iloc[0], varied)} {title}"
                rows.append([name, *(f"{share:.0%}" for share in shares)])
    caption = (
        f"At {size_words([size], facts.enrolment)}: the mean share of the experiment in each arm,"
        " and the share of the population for whom each is predicted to be best, net of its cost."
    )
    table = pd.DataFrame(rows, columns=["", *facts.arm_labels])
    return Section("Who gets which arm", caption, table=table)


def _rate(row: dict[str, float], name: str, unknown: str = "") -> str:
    return unknown if pd.isna(row[name]) else percent(row[name], row[f"{name}_se"])


def _interval_block(rows: pd.DataFrame, facts: DatasetFacts, varied: list[str]) -> Section:
    records = rows.sort_values(["design", "learner", "size"]).to_dict("records")
    columns = {
        "Design + learner": [label(row, varied) for row in records],
        size_title(facts.enrolment): [f"{row['size']:,}" for row in records],
        "Bias, in s.d.": [with_error(row["bias"], row["bias_se"]) for row in records],
        "In cells that lack an arm": [f"{row['uncovered_share']:.1%}" for row in records],
    }
    caption = (
        "The learner “cell” gives cells that lack an arm the mean of the others. “rct + auto” is an"
        " RCT with regression adjustment, which is the fair rival for a design. "
    )
    if facts.evaluation == "truth":
        columns["95% interval covers"] = [
            _rate(row, "coverage", "no valid interval") for row in records
        ]
        if rows.anytime_miss.notna().any():
            columns["Anytime interval misses"] = [_rate(row, "anytime_miss") for row in records]
    else:
        caption += (
            "Bias is measured from the test set's difference in means, which keeps the past"
            " trial's chance imbalance. A learner that adjusts for features removes that, and so"
            " can look biased here. Coverage is shown only for a known truth."
        )
    return Section("Bias and intervals", caption, table=pd.DataFrame(columns))


def _importance_block(rows: pd.DataFrame, varied: list[str]) -> Section:
    columns = {
        "Design": [label(row, varied) for row in rows.to_dict("records")],
        "Variance × n": rows.variance.map("{:.3g}".format),
        "Times the least possible": (rows.variance / rows.optimal_variance).map("{:.2f}".format),
        "Population never drawn": rows.never_drawn.map("{:.2%}".format),
    }
    caption = (
        "The variance that a plain importance-sampling estimate would have under each design's mean"
        " picks, against the optimal distribution. It leaves out cells and arms that were never"
        " drawn."
    )
    return Section("Importance sampling", caption, table=pd.DataFrame(columns))


def _specificity(
    findings: Findings, dataset: str, goals: list[str], styles: plots.Styles
) -> Iterator[Section]:
    for metric in (findings.comparison.metrics[goal] for goal in goals):
        rows = _of(findings.summary, dataset=dataset, metric=metric.name)
        if rows.goal.nunique() > 1:
            rows = rows[(rows.design != "rct") | (rows.goal == rows.goal.iloc[0])]
            rows = rows.assign(
                design=rows.design.where(rows.design == "rct", rows.design + " for " + rows.goal)
            )
            figure = plots.metric_against_size(rows, metric, {}, styles)
            yield Section(metric.title, "Bands are one standard error.", as_image(figure))
