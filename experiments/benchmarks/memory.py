"""Peak memory and CPU time of a study's commands, and of `analyze FILE`, for one shape of study.

Every command but `init` runs with 3 GB of address space. Other options go to `init`.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

CAP = 3 * 10**9
LEVELS = 30


def measured(*command, cap=CAP):
    def capped():
        if cap:
            resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    line = [sys.executable, "-m", "raydesign", *map(str, command)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL, preexec_fn=capped)
    _, status, usage = os.wait4(process.pid, 0)
    seconds, peak = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    print(
        f"{seconds:6.0f} s {peak:5.2f} GB {'FAILED' if status else ''}",
        " ".join(line[3:])[:60],
        flush=True,
    )


def population(rows, columns):
    """Ten numbers, or all up to 40 columns, and then categories, which encode to many columns."""
    rng, labels = np.random.default_rng(0), np.array([f"l{n}" for n in range(LEVELS)])
    categories = max(columns - 10, 0) // LEVELS
    table = {f"x{n}": rng.normal(size=rows) for n in range(columns - LEVELS * categories)}
    for n in range(categories):
        table[f"c{n}"] = pd.Categorical.from_codes(rng.integers(LEVELS, size=rows), labels)
    return pd.DataFrame({"id": np.arange(rows), **table})


def enrol(people, arms, budget, batches, continuous):
    rng, parts = np.random.default_rng(1), []
    for _ in range(batches):
        measured("assign", "study", "--n", budget // batches, "--out", "batch.csv")
        batch = pd.read_csv("batch.csv", usecols=["id", "arm"])
        Path("batch.csv").unlink()
        rows = people.iloc[batch.id].assign(arm=batch.arm.to_numpy())
        treated = ~rows.arm.isin([0, arms[0]])
        amount = rows.x0 / 2 + treated * rows.x1 + rng.logistic(size=len(rows))
        rows["outcome"] = amount if continuous else 1 * (amount > 0)
        # A few are missing, since attrition has a model of its own.
        rows[["id", "outcome"]].sample(frac=0.98, random_state=0).to_csv(
            "outcomes.csv", index=False
        )
        measured("record", "study", "outcomes.csv")
        parts.append(rows)
    pd.concat(parts).to_parquet("trial.parquet")


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    for name in ("arms", "columns", "budget", "people"):
        parser.add_argument(name, type=int)
    parser.add_argument("--batches", type=int, default=2)
    parser.add_argument("--continuous", action="store_true")
    parser.add_argument("--learners", nargs="*", default=["auto"])
    parser.add_argument("--file", action="store_true", help="also analyse the trial as a table")
    parser.add_argument("--keep", help="a folder to work in")
    given, more = parser.parse_known_args()
    arms = [f"a{n}" for n in range(given.arms)]
    costs = ["--arm-costs", ",".join(["0", *["0.01"] * (given.arms - 1)])]
    asked = "--scores=scores.parquet", "--report=report.html", "--by=x0", "--spend=0.003"
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(given.keep or folder)
        (people := population(given.people, given.columns)).to_parquet("people.parquet")
        study = ["--population", "people.parquet", "--budget", given.budget, "--goal", "erupt"]
        study += ["--outcome-type", "continuous" if given.continuous else "binary", "--seed", 1]
        measured("init", "study", *study, "--arms", ",".join(arms), *costs, *more, cap=None)
        enrol(people, arms, given.budget, given.batches, given.continuous)
        del people
        for learner in given.learners:
            saved = ["--policy", "policy.json"] if learner == "auto" else []
            measured("analyze", "study", "--learner", learner, *asked, *saved)
        if given.file:
            roles = "--treatment=arm", "--outcome=outcome", "--arms=all", "--assume-randomised"
            measured("analyze", "trial.parquet", *roles, *costs, *asked)


if __name__ == "__main__":
    main()
