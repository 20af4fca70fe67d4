"""A study's protocol: all that was fixed before anybody was enrolled. It leaves out the seed, with
which a reader could foresee the arms."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from raydesign.core.stopping import StoppingRule
from raydesign.designs.base import batches_between_looks
from raydesign.inference.operating_characteristics import GroupSequential
from raydesign.report.decisions import effect_text, rule_text
from raydesign.report.outcome_words import limit, outcome_fact
from raydesign.report.passages import in_words
from raydesign.report.style import Section, render
from raydesign.spec.stopping import BEST, ScheduleSpec
from raydesign.spec.study import StudySpec, leads_with

_QUESTIONS = {
    "effects": "What is each treatment's average effect, against control?",
    "targeting": "Do the people whom a model ranks higher gain more from treatment?",
    "policy": "Does a learned policy earn more, net of costs, than the best one arm for everybody?",
    "groups": "How does the effect differ between people?",
    BEST: "Which one arm should everybody get, net of costs?",
}
_TESTS = {
    "effects": "The test is a two-sided z test of no average effect.",
    "targeting": "The test is one-sided: that measured effects rise with the effects predicted by"
    " models which had not seen those people.",
    "policy": "The test is of the cross-fitted policy's lead over each single arm. The smallest z"
    " counts, at half the error rate.",
}
_SEVERAL = (
    "Each treatment has its own, and Šidák's correction divides the error rate. A treatment is"
    " closed when it crosses a boundary, and the study stops when all have."
)
_LOOKS = (
    "A look is made, and logged, when at least 95% of a batch has an outcome or has withdrawn. The"
    " last is made when the whole budget has. Batch sizes may differ from those below, but must not"
    " be chosen by the results. A later correction changes the estimates, and no logged decision."
)
_AIPW = (
    "Effects are estimated by augmented inverse-probability weighting (AIPW), with any covariates"
    " cross-fitted."
)
_PROXY = (
    "The proxy may shape the design, the model and the advice, as far as the people with both"
    " outcomes show that it agrees. The primary outcome's effects, intervals and tests, and the"
    " advice's value, rest on that outcome alone."
)
_MISSING = (
    "People are analysed in the arm that they were assigned (intention to treat). Missing outcomes"
    " are weighted for, by batch, arm and features, and never filled in."
)
_URN = (
    "Arms are drawn by the mass-weighted urn design (Zhao 2015), which carries over from batch to"
    " batch: the further an arm lags behind its share{where}, the likelier it is. There are no"
    " blocks, but whoever knows all earlier arms can tell which is likelier."
)
_LIMIT = "The two arms never differ by more than 3 {units}{where}, and at 3 the next is certain."
_ARRIVALS = (
    "There is no list to draw from. People are enrolled as they are brought, alone or in batches,"
    " and get an arm only once they are named. The effects are about those people."
)


def render_protocol(
    name: str, spec: StudySpec, population: str | None, features: Sequence[str], people: int
) -> str:
    """Of a study with a stopping rule, guardrails, clusters or strata. `people` is
    `Problem.budget`, and `population` describes it, if there is one."""
    rule = spec.rule
    test = leads_with(spec.goal) if rule is None else rule.test
    stated = rule is not None and rule.effect
    facts = {
        "Question": _QUESTIONS[test],
        "Primary outcome" if spec.further else "Outcome": outcome_fact(spec),
        "Arms, control first": ", ".join(spec.labels),
        "Costs, in units of the outcome": spec.costs_text if any(spec.costs.each) else "none",
        "Population": population or "None at the start. People are enrolled as they come",
        "Covariates": ", ".join(features) or "none",
        "Design": _design(spec, bool(features), population is not None),
        **_groups(spec),
        **_budget(spec),
        "Smallest difference that matters": effect_text(spec) if stated else "not stated",
        "Confidence level": f"{100 * spec.level:g}%",
    }
    plain = [Section("Analysis", f"{_AIPW} {_MISSING}")]
    sections = _on_the_rule(spec, rule, people) if rule else plain
    if spec.further:
        sections = [_outcomes(spec), *sections[:-1], *_guardrails(spec), sections[-1]]
    last = replace(sections[-1], caption=" ".join([sections[-1].caption, *_allowances(spec)]))
    sections = [*_randomisation(spec, population is not None), *sections[:-1], last]
    today = datetime.datetime.now(datetime.UTC).date().isoformat()
    return render(
        "protocol.html", title=f"Protocol: {name}", facts=facts, blocks=sections, on=today
    )


def _groups(spec: StudySpec) -> dict[str, str]:
    facts = {"Clusters, by": spec.unit or "", "Strata, by": ", ".join(spec.strata or ())}
    return {name: text for name, text in facts.items() if text}


def _randomisation(spec: StudySpec, has_population: bool) -> list[Section]:
    if spec.enrolment or (has_population and not spec.group_columns):
        return []
    said = [] if has_population else [_ARRIVALS]
    if spec.unit is not None:
        said.append(
            f"People who share a value of {spec.unit!r} are a cluster, and all get one arm. Whoever"
            " is brought into a cluster later gets its arm."
        )
        if has_population:
            said.append(
                "Clusters are enrolled whole and in random order, until the next does not fit the"
                " budget, which counts people."
            )
    if spec.strata:
        each = "combination" if spec.strata[1:] else "value"
        said.append(f"Each {each} of {in_words(list(map(repr, spec.strata)))} is a stratum.")
    units = "people" if spec.unit is None else "clusters"
    said.append(_URN.format(where=" of a stratum" if spec.strata else ""))
    if len(spec.labels) == 2 and spec.goal != BEST:
        said.append(_LIMIT.format(units=units, where=" in any stratum" if spec.strata else ""))
    if not spec.group_columns:
        said.append("If people are only ever numbered, each batch is randomised by itself instead.")
    return [Section("Randomisation", " ".join(said))]


def _allowances(spec: StudySpec) -> Iterator[str]:
    if spec.unit is not None:
        yield (
            "Effects are per person. Intervals, tests and looks use cluster-robust standard errors,"
            " and cross-fitting keeps each cluster whole."
        )
    if spec.strata:
        yield "The analysis allows for the strata."


def _budget(spec: StudySpec) -> dict[str, str]:
    if not spec.enrolment:
        return {"Largest sample size": f"{spec.people:,}, in all arms together"}
    return {
        "Costs of enrolment": spec.enrolment.text(spec.labels),
        "Budget": f"{spec.budget:,}, in their units. All sizes below are parts of it",
    }


def _on_the_rule(spec: StudySpec, rule: StoppingRule, people: int) -> list[Section]:
    """The last is on the analysis."""
    count = ScheduleSpec().batches_for(spec.goal)
    batches = batches_between_looks(people, count, rule.arms, rule.test == BEST)
    return _selection(spec, rule, batches) if rule.test == BEST else _tests(spec, rule, batches)


def _outcomes(spec: StudySpec) -> Section:
    rows, said = [(spec.outcome_name, "primary", "")], []
    for name in spec.further:
        roles = {"guardrail": name in spec.margins, "secondary": name in (spec.secondary or ())}
        roles["proxy"] = name == spec.proxy
        margin = limit(spec.margins[name], binary=False) if name in spec.margins else ""
        rows.append((name, " and ".join(role for role, has in roles.items() if has), margin))
    if spec.margins:
        said.append(
            "A margin is a difference from control's mean, in the outcome's own units. For a yes/no"
            " outcome, 0.01 is one point."
        )
    if others := len(spec.further) - len(spec.margins):
        shared = f" The {others} share the error rate (Bonferroni)." if others > 1 else ""
        which = "Further outcomes that are not guardrails" if spec.margins else "Further outcomes"
        said.append(f"{which} are reported with intervals, and stop nothing.{shared}")
    if spec.proxy is not None:
        said.append(_PROXY)
    table = pd.DataFrame(rows, columns=["Outcome", "Role", "Margin"])
    return Section("Outcomes", " ".join(said), table=table if spec.margins else table.iloc[:, :2])


def _guardrails(spec: StudySpec) -> list[Section]:
    if not spec.margins:
        return []
    several = ", and all treatments' intervals hold together" if spec.labels[2:] else ""
    text = (
        "Each guardrail is a test of non-inferiority for each treatment, by the two-sided"
        f" {100 * spec.level:g}% interval of its effect{several}. It holds if the whole interval is"
        " within the margin, is breached if all of it is beyond, and is otherwise unclear. All"
        " must hold, so there is no correction for their number. While the study runs the"
        " intervals are anytime-valid, and a breach closes that arm at any look. With no treatment"
        " left, the study stops. An arm that breaches is never advised for everybody."
    )
    if spec.rule:
        text += (
            " A stop in favour of an arm waits while one of its guardrails is unclear and budget"
            " is left. Meanwhile only that arm and control are enrolled. The sizes above leave"
            " the guardrails aside."
        )
    return [Section("Guardrails", text)]


def _design(spec: StudySpec, has_features: bool, has_population: bool) -> str:
    rule = spec.rule
    adapts = rule and rule.test == BEST and (rule.effect or spec.design == "auto")
    if spec.group_columns or not (has_population or spec.enrolment):
        who = "A simple random sample" + ("" if spec.unit is None else " of clusters")
        if not has_population:
            who = "People as they come" if spec.unit is None else "Clusters as they come"
        elif spec.unit is None and spec.design == "auto" and has_features and spec.goal != BEST:
            who = "People drawn with logged probabilities that earlier outcomes set"
        how = "to arms whose shares follow the last look" if adapts else "to equal arms"
        if spec.design == "square-root" and spec.goal != BEST:
            how = "by the square-root allocation"
        return f"{who}, randomised{' within strata' if spec.strata else ''} {how}"
    if adapts:
        return "A random sample, randomised in batches whose arms' shares follow the last look"
    if spec.design == "square-root":
        return "A simple random sample, randomised in batches by the square-root allocation"
    if spec.design == "auto" and spec.enrolment and not has_features:
        return "Randomised in batches, with logged probabilities that the costs of enrolment set"
    if spec.design == "rct" or not has_features:
        return "A simple random sample, randomised in batches to equal arms"
    return "Randomised, with logged probabilities that earlier outcomes set for each person and arm"


def _tests(spec: StudySpec, rule: StoppingRule, batches: list[int]) -> list[Section]:
    design, bounds = GroupSequential(rule, tuple(batches)), dict[str, list[str]]()
    upper, lower = design.boundaries.efficacy, rule.sign * design.futility(design.drift)
    bounds["Benefit: z above"] = [f"{z:.3f}" for z in upper]
    if not rule.is_learned:
        bounds["Harm: z below"] = [f"{-z:.3f}" for z in upper]
    futility = "There is no boundary for futility."
    if rule.beta_spending:
        side = "below" if rule.sign > 0 else "above"
        bounds[f"Futility: z {side}"] = [*(f"{z:.3f}" for z in lower[:-1]), ""]
        futility = (
            f"The futility boundary spends {1 - rule.power:.3g} of type II error"
            f" ({rule.beta_spending}), and does not bind. It is shown for a budget that has just"
            f" {100 * rule.power:g}% power. The real one uses the standard error at each look."
        )
    used = [_part(spec, share) for share in design.boundaries.fractions]
    table = {"Look": range(1, len(used) + 1), "Spent" if spec.enrolment else "People": used}
    spending = (
        f"Each one-sided test spends {rule.tail:.3g} of type I error ({rule.alpha_spending}), by"
        " the share of the budget that has been used."
    )
    after = "All intervals after a stop are repeated confidence intervals."
    if not rule.is_learned:
        after = (
            "After a stop, estimates are median-unbiased, and intervals and p-values follow the"
            " stagewise ordering. An interval is widened to contain the unadjusted one. Outcomes"
            " that arrive later replace the last look (the deletion method)."
        )
    several = [_SEVERAL] if rule.arms > 2 and not rule.is_learned else []
    return [
        Section("Stopping rule", " ".join([rule_text(spec), _TESTS[rule.test], *several, _LOOKS])),
        Section(
            "Boundaries, if the batches are equal",
            f"A positive z is a change for the better. {spending} {futility}",
            table=pd.DataFrame(table | bounds),
        ),
        Section(
            f"Expected {'spending' if spec.enrolment else 'sample size'}", _expected(design, spec)
        ),
        Section("Analysis", f"{_AIPW} {after} {_MISSING}"),
    ]


def _part(spec: StudySpec, share: float) -> str:
    """Of the budget. A small amount of money keeps three digits."""
    part = (spec.budget or 0) * share
    return f"{part:.3g}" if spec.enrolment and part < 100 else f"{round(part):,}"


def _expected(design: GroupSequential, spec: StudySpec) -> str:
    rule, drift = design.rule, design.drift
    tests = 1 if rule.is_learned else rule.arms - 1
    none, planned = (_part(spec, design.expected(drift, [each] * tests)) for each in (0, drift))
    return (
        f"If the budget has just {100 * rule.power:g}% power and the rule is obeyed: about {none}"
        f" with no effect, and {planned} with the effect that it was planned for."
    )


def _selection(spec: StudySpec, rule: StoppingRule, batches: list[int]) -> list[Section]:
    parts = [_part(spec, size / sum(batches)) for size in batches]
    how = "The arm with the highest posterior mean at the end is chosen."
    if rule.effect:
        how = (
            "Suppose that one arm leads all the others by just the margin. An arm is dropped when"
            f" its chance of being that one falls below {rule.alpha / rule.arms:.2g}, and chosen"
            f" when it passes {spec.level:g}, raised for what the dropped arms took. If the budget"
            " ends first, the arm with the highest posterior mean is chosen, with no guarantee."
        )
    return [
        Section("Stopping rule", f"{rule_text(spec)} {how} {_LOOKS}"),
        Section("Batches that are advised", f"{', '.join(parts)}."),
        Section(
            "Analysis",
            "Arms are compared by least squares with a fixed effect for each batch, after"
            " cross-fitted adjustment for any covariates. Control keeps a small share throughout."
            " The chosen arm's effect is its posterior mean in a hierarchical model, which corrects"
            f" for its selection. Intervals are anytime-valid, and hold all together. {_MISSING}",
        ),
    ]
