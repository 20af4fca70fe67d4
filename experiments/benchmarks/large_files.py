"""`record` and `score` on a million rows, with their checks, beside a commit that lacked them.

The ratio is the earlier time over today's. Each side scores by a policy that it saved itself.
"""

import argparse
import compileall
import shutil
import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from releases import ROOT, checked_out, seconds
from timing import conclude

_RECORDED = {
    "record, all enrolled": ("all", "outcomes.csv"),
    "record, orders": ("all", "orders.csv --rest 0 --combine sum"),
    "record, 5,000 enrolled": ("few", "outcomes.csv --ignore-unenrolled"),
    "record, 5,000 enrolled, Parquet": ("few", "outcomes.parquet --ignore-unenrolled"),
}


def prepare(trees, home, rows):
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": [f"C{n}" for n in range(rows)], "age": rng.integers(18, 80, rows)})
    people = people.assign(**{f"x{n}": rng.lognormal(3, 1, rows).round(2) for n in range(6)})
    people["region"] = rng.choice(["north", "south", "east", "west"], rows)
    outcomes = people.assign(outcome=rng.lognormal(3, 1, rows).round(2))
    outcomes.to_csv(home / "outcomes.csv", index=False)
    outcomes.to_parquet(home / "outcomes.parquet")
    orders = pd.DataFrame({"id": rng.choice(people.id, rows), "order_id": np.arange(rows)})
    orders.assign(outcome=outcomes.outcome).to_csv(home / "orders.csv", index=False)
    outcomes[:20_000].assign(arm=np.arange(20_000) % 2).to_csv(home / "trial.csv", index=False)
    people[["id"]].to_parquet(home / "ids.parquet")
    for study, size in (("all", rows), ("few", 5000)):
        options = f"--population ids.parquet --goal ate --outcome-type continuous --budget {size}"
        seconds(trees[0], home, "init", study, *options.split(), "--design=rct")
        seconds(trees[0], home, "assign", study, f"--n={size}", "--out=batch.parquet")
        (home / "batch.parquet").unlink()
    for place, tree in enumerate(trees):
        compileall.compile_dir(tree / "raydesign", quiet=1)
        options = f"trial.csv --treatment arm --outcome outcome --policy policy{place}.json"
        seconds(tree, home, "analyze", *options.split())


def timed(name, place, tree, home):
    if name in _RECORDED:
        study, options = _RECORDED[name]
        shutil.rmtree(home / "copy", ignore_errors=True)
        shutil.copytree(home / study, home / "copy")
        return seconds(tree, home, "record", "copy", *options.split())
    file = f"outcomes.{name.split()[-1].lower()}"
    return seconds(tree, home, "score", f"policy{place}.json", file, f"--out={place}-{file}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="5a0da1d")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    given, ratios = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch)
        prepare(trees := [checked_out(given.against, home / "earlier"), ROOT], home, given.rows)
        for name in (*_RECORDED, "score, CSV", "score, Parquet"):
            times = [[], []]
            for place, tree in [*enumerate(trees)] * given.rounds:
                times[place].append(timed(name, place, tree, home))
            before, now = map(statistics.median, times)
            print(f"{name:34}{before:6.1f} s before,{now:6.1f} s now", flush=True)
            ratios[name] = round(before / now, 2)
    conclude(min(ratios.values()), **ratios)


if __name__ == "__main__":
    main()
