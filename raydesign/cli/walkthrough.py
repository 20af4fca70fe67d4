"""The rest of the demo: plan a study of synthetic customers, run it, and decide."""

import tempfile
from pathlib import Path

import pandas as pd

import raydesign
from raydesign.cli.spelling import with_dashes
from raydesign.core.seeds import stream
from raydesign.datasets.synthetic import marketing_trial
from raydesign.report.passages import as_text
from raydesign.report.plan_words import PlanWords
from raydesign.report.study_brief import Brief

_CUSTOMERS, _COST, _EFFORT = 50_000, 0.03, 0.05
_TRUTH = ["p0", "p1"]


def walk_through(out: Path) -> None:
    world = marketing_trial(_CUSTOMERS).to_pandas().drop(columns=["treatment", "outcome"])
    world.insert(0, "id", world.index)
    people = world.drop(columns=_TRUTH)

    print("\n2. Plan: how many people must a study enrol to show who gains most?", flush=True)
    sizing = raydesign.plan(
        world, goal="auq", truth=_TRUTH, power=0.9, effort=_EFFORT, report=out / "plan.html"
    )
    print(with_dashes(PlanWords(sizing).text()), f"Report: {out / 'plan.html'}", sep="\n")

    print("\n3. Run: enrol in batches, and record who bought.", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        folder, budget = Path(scratch, "study"), sum(sizing.auto.batches)
        study = raydesign.Study.create(
            folder, people, goal="auq", budget=budget, cost=_COST, seed=0
        )
        for number, size in enumerate(map(int, sizing.auto.batches), 1):
            batch = study.assign(size)
            chances = world[_TRUTH].to_numpy()[batch.id.astype(int), batch.arm]
            bought = stream(0, "demo", number).random(size) < chances
            study.record(batch.assign(outcome=bought))
            print(f"Batch {number}: {size:,} people, of whom {bought.sum():,} bought.", flush=True)

        print("\n4. Decide: whom should we treat, and what will that earn?")
        found = study.analyze(scores=out / "scores.csv", report=out / "study.html")
    print(with_dashes(as_text(Brief(found).lines(more="", scored=True))))
    print(f"Scores: {out / 'scores.csv'}", f"Report: {out / 'study.html'}", sep="\n")
    action = pd.read_csv(out / "scores.csv", index_col="id").action
    truly = (action * (world.p1 - world.p0 - _COST)).mean()
    print(
        f"The customers are synthetic, so we can check: it earns {100 * truly:+.2f} points a head."
    )
