"""Gather what a study's report shows."""

import numpy as np
import pandas as pd

from raydesign.analysis.analyst import Analyst
from raydesign.analysis.result import Analysis
from raydesign.report.study_arms import ArmsView
from raydesign.report.study_page import StudyView

_MOST_LOOKS_DRAWN = 20
"""Each is an analysis of its own."""


def view_of(analyst: Analyst, analysis: Analysis) -> StudyView:
    sample, cells, plan, status = (
        analyst.sample,
        analyst.problem.cells,
        analyst.plan,
        analyst.status,
    )
    population, whom = analyst.population, analyst.whom
    priced = whom.costs.any() and bool(cells.arms > 2 or plan.arm_costs or analysis.allocation)
    x, y = population.grid.plane()
    by_arm = zip(plan.labels, status.assigned_by_arm, strict=True)
    looks = [
        (label, units, effect.estimate, effect.low, effect.high)
        for units, effects in analyst.looks(_MOST_LOOKS_DRAWN)
        for label, effect in zip(plan.labels[1:], effects, strict=True)
    ]
    return StudyView(
        name=analyst.name,
        answer=analysis,
        notes=(analysis.missing_outcomes, *plan.notes),
        facts={
            "Goal": plan.goal,
            "Design": plan.design,
            "Learner": analysis.learner,
            "Outcome": plan.outcome_text,
            "Population": f"{cells.total:,}",
            "Enrolled": f"{len(sample):,} of a budget of {plan.budget:,}, in {status.batches:,} "
            "batches",
            "Arms": ", ".join(f"{label} {count:,}" for label, count in by_arm),
            "Costs": plan.costs_text,
            "Outcomes recorded": f"{analysis.n:,}",
            "Features": ", ".join(population.encoding.columns),
            "Seed": str(plan.seed),
        },
        looks=pd.DataFrame(looks, columns=["label", "units", "estimate", "low", "high"]),
        curve=whom.ranking.curve(whom.confidence) if whom.ranking else None,
        spending=whom.policy_values.against_spend() if whom.policy_values and priced else None,
        arms=_arms(analyst, analysis) if cells.arms > 2 or priced else None,
        cells=pd.DataFrame(
            {
                "x": x,
                "y": y,
                "units": cells.sizes,
                "enrolled": np.bincount(sample.cell, None, len(x)),
            }
        ),
        balance=pd.DataFrame(
            population.encoding.describe_means(
                cells.shares @ cells.means, sample.features.mean(axis=0)
            ),
            columns=["Feature", "Population", "Enrolled"],
        ),
    )


def _arms(analyst: Analyst, analysis: Analysis) -> ArmsView:
    population, plan, cells = analyst.population, analyst.plan, analyst.problem.cells
    rows, treat = analyst.spread, analyst.whom.treat
    counts = np.zeros((len(cells), cells.arms))
    np.add.at(counts, (rows.cell, treat), 1)
    given = np.unique(treat).tolist()
    means = population.encoding.describe_means(*(rows.features[treat == a].mean(0) for a in given))
    shares = ["Share of the population", *(f"{np.mean(treat == arm):.1%}" for arm in given)]
    profile = pd.DataFrame([shares, *means], columns=["", *(plan.labels[arm] for arm in given)])
    advised = np.array_equal(treat, analyst.whom.action(analysis.policy))
    return ArmsView(plan.labels, counts, profile, analyst.spend, advised)
