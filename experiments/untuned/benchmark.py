"""Replay every real trial and synthetic family with `auto` and its rivals, and draw one figure.

Needs the extra `peers`, and the real trials' folder in RAYDESIGN_DATA. It resumes where it stopped.
EconML takes most of the time, so its trials have a folder of their own, which outlives any change
to `auto`. Equal seeds give both folders the same samples and test sets.
"""

import argparse
from pathlib import Path

import pandas as pd
from figure import draw
from standings import headline, standings

from raydesign import Resources, run_sweep
from raydesign.sweep.spec import read_toml

HERE = Path(__file__).parent
PARTS = ("reporting", "tuning", "synthetic")
SIDES = ("own", "econml")


def spec_of(part, side):
    spec = read_toml(HERE / f"{part}.toml")
    if side == "econml":
        spec |= {"designs": ["rct"], "learners": ["rivals:Forest", "rivals:DR"]}
        for table in (spec, *spec["datasets"]):
            table.pop("rct_learners", None)
            table.pop("rct_sizes", None)
    return spec


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--parts", default=",".join(PARTS))
    parser.add_argument("--run", default=",".join(SIDES), help="the sweeps to run, or none")
    parser.add_argument("--trials", type=int)
    given = parser.parse_args()
    out, tables = given.out.resolve(), []
    for part in given.parts.split(","):
        folders = {side: out / f"{part}-{side}" for side in SIDES}
        for side in (side for side in SIDES if side in given.run.split(",")):
            resources = Resources(grids=str(out / "grids"))
            run_sweep(
                spec_of(part, side), out=folders[side], resources=resources, trials=given.trials
            )
        if folders["own"].exists():
            tables.append(standings([f for f in folders.values() if f.exists()]).assign(part=part))
    if tables:
        table = pd.concat(tables, ignore_index=True)
        table.to_csv(out / "standings.csv", index=False)
        draw(table).savefig(out / "untuned.svg", metadata={"Date": None, "Creator": None})
        print(headline(table).round(2).to_string())


if __name__ == "__main__":
    main()
