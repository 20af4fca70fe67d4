"""A study's protocol: all that was fixed before anybody was enrolled. It leaves out the seed, with
which a reader could foresee the arms."""

import datetime
from collections.abc import Sequence

import pandas as pd

from raydesign.core.stopping import StoppingRule
from raydesign.designs.base import batches_between_looks
from raydesign.inference.operating_characteristics import GroupSequential
from raydesign.report.decisions import effect_text, rule_text
from raydesign.report.style import Section, render
from raydesign.spec.stopping import BEST, ScheduleSpec
from raydesign.spec.study import StudySpec

_QUESTIONS = {
    "effects": "What is each treatment's average effect, against control?",
    "targeting": "Do the people whom a model ranks higher gain more from treatment?",
    "policy": "Does a learned policy earn more, net of costs, than the best one arm for everybody?",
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
_MISSING = (
    "People are analysed in the arm that they were assigned (intention to treat). Missing outcomes"
    " are weighted for, by batch, arm and features, and never filled in."
)


def render_protocol(name: str, spec: StudySpec, population: str, features: Sequence[str]) -> str:
    rule, budget = spec.rule, spec.budget or 0
    assert rule is not None
    count = ScheduleSpec().batches_for(spec.goal)
    batches = batches_between_looks(budget, count, rule.arms, rule.test == BEST)
    facts = {
        "Question": _QUESTIONS[rule.test],
        "Outcome": spec.outcome_text,
        "Arms, control first": ", ".join(spec.labels),
        "Costs, in units of the outcome": spec.costs_text if any(spec.costs.each) else "none",
        "Population": population,
        "Covariates": ", ".join(features) or "none",
        "Design": _design(spec, rule, bool(features)),
        "Largest sample size": f"{budget:,}, in all arms together",
        "Smallest difference that matters": effect_text(spec) if rule.effect else "not stated",
        "Confidence level": f"{100 * spec.level:g}%",
    }
    sections = _selection(spec, rule, batches) if rule.test == BEST else _tests(spec, rule, batches)
    today = datetime.datetime.now(datetime.UTC).date().isoformat()
    return render(
        "protocol.html", title=f"Protocol: {name}", facts=facts, blocks=sections, on=today
    )


def _design(spec: StudySpec, rule: StoppingRule, has_features: bool) -> str:
    if rule.test == BEST and (rule.effect or spec.design == "auto"):
        return "A random sample, randomised in batches whose arms' shares follow the last look"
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
    people = [f"{round(sum(batches) * share):,}" for share in design.boundaries.fractions]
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
    estimator = "Effects are estimated by augmented inverse-probability weighting (AIPW), with"
    several = [_SEVERAL] if rule.arms > 2 and not rule.is_learned else []
    return [
        Section("Stopping rule", " ".join([rule_text(spec), _TESTS[rule.test], *several, _LOOKS])),
        Section(
            "Boundaries, if the batches are equal",
            f"A positive z is a change for the better. {spending} {futility}",
            table=pd.DataFrame({"Look": range(1, len(people) + 1), "People": people, **bounds}),
        ),
        Section("Expected sample size", _expected(design, sum(batches))),
        Section("Analysis", f"{estimator} any covariates cross-fitted. {after} {_MISSING}"),
    ]


def _expected(design: GroupSequential, budget: int) -> str:
    rule, drift = design.rule, design.drift
    tests = 1 if rule.is_learned else rule.arms - 1
    none, planned = (round(budget * design.expected(drift, [each] * tests)) for each in (0, drift))
    return (
        f"If the budget has just {100 * rule.power:g}% power and the rule is obeyed: about {none:,}"
        f" with no effect, and {planned:,} with the effect that it was planned for."
    )


def _selection(spec: StudySpec, rule: StoppingRule, batches: list[int]) -> list[Section]:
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
        Section("Batches that are advised", ", ".join(f"{size:,}" for size in batches) + "."),
        Section(
            "Analysis",
            "Arms are compared by least squares with a fixed effect for each batch, after"
            " cross-fitted adjustment for any covariates. Control keeps a small share throughout."
            " The chosen arm's effect is its posterior mean in a hierarchical model, which corrects"
            f" for its selection. Intervals are anytime-valid, and hold all together. {_MISSING}",
        ),
    ]
