"""Time and memory of a study's commands with 20,000 treated and millions of free controls, against
a tenth as many controls.

The ids are 17 characters in no order, and there are ten features. The last batch's outcomes come
as a shuffled file with a row for everybody, and any others' as a file of events with `--rest`.
"""

import argparse
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TREATED, FEATURES = 20_000, 10
MOST_GB, MOST_RATIO = 2, 12


def write_population(folder, people):
    import numpy as np
    import pyarrow as pa
    from pyarrow import parquet

    rng = np.random.default_rng(0)
    numbers = np.arange(1, people + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    table = {f"x{n}": rng.standard_normal(people, np.float32) for n in range(FEATURES)}
    table["id"] = [f"c{number:016x}" for number in numbers.tolist()]
    parquet.write_table(pa.table(table), folder / "people.parquet", row_group_size=250_000)


def write_outcomes(folder, number, only_events):
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    batch, rng = csv.read_csv(folder / "batch.csv"), np.random.default_rng(number)
    bought = rng.random(len(batch)) < 0.05 + 0.02 * batch["arm"].to_numpy()
    rows = rng.permutation(np.flatnonzero(bought | (not only_events)))
    table = pa.table({"id": batch["id"].take(rows), "outcome": bought[rows].astype(int)})
    csv.write_csv(table, folder / "outcomes.csv")


def apart(function, *arguments):
    """A command's peak memory starts at that of the process that starts it."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(function, arguments)


def run(folder, *command):
    """Wall time, CPU time and peak resident memory."""
    start, line = time.perf_counter(), [sys.executable, "-m", "raydesign", *map(str, command)]
    process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(line[2:])} failed")
    wall, cpu = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"{wall:7.1f} s {cpu:7.1f} s CPU {peak:5.2f} GB  {' '.join(line[3:])[:60]}", flush=True)
    return wall, cpu, peak


def study_of(folder, controls, batches, goal):
    """By command, the figures of each time that it ran."""
    print(f"{controls:,} controls", flush=True)
    apart(write_population, folder, controls + TREATED)
    terms = "--goal", goal, "--enrol-costs", "0,1", "--budget", TREATED, "--seed", 1
    run(folder, "init", "s", "--population", "people.parquet", *terms)
    found = {"assign": [], "record": []}
    for number in range(1, batches + 1):
        spend = "--spend", TREATED / batches
        found["assign"].append(run(folder, "assign", "s", *spend, "--out", "batch.csv"))
        apart(write_outcomes, folder, number, number < batches)
        rest = ("--rest", 0, "--batch", number) if number < batches else ()
        found["record"].append(run(folder, "record", "s", "outcomes.csv", *rest))
    others = {
        "analyze": ("analyze", "s"),
        "status": ("status", "s"),
        "assign --batch": ("assign", "s", "--batch", batches, "--out", "again.csv"),
        "status --log": ("status", "s", "--log", "log.csv"),
        "close": ("close", "s"),
    }
    return found | {name: [run(folder, *command)] for name, command in others.items()}


def in_all(runs):
    wall, cpu, peak = zip(*runs, strict=True)
    return sum(wall), sum(cpu), max(peak)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--controls", type=int, default=5_000_000)
    parser.add_argument("--batches", type=int, default=1)
    parser.add_argument("--goal", default="ate")
    given, sizes = parser.parse_args(), []
    for controls in (given.controls // 10, given.controls):
        with tempfile.TemporaryDirectory() as folder:
            sizes.append(study_of(Path(folder), controls, given.batches, given.goal))
    print(f"\n{'':15}{'Wall, s':>21}{'CPU, s':>21}{'Peak, GB':>14}")
    for name in sizes[0]:
        wall, cpu, peak = zip(*(in_all(size[name]) for size in sizes), strict=True)
        times = "".join(f"{few:7.1f}{many:7.1f}{many / few:6.1f}x" for few, many in (wall, cpu))
        met = wall[1] <= MOST_RATIO * wall[0] and peak[1] < MOST_GB
        print(f"{name:15}{times}{peak[0]:7.2f}{peak[1]:7.2f}  {'met' if met else 'MISSED'}")


if __name__ == "__main__":
    main()
