"""The time that each design takes to choose 500 units, as the pool grows."""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from raydesign import NotApplicableError
from raydesign.core.pool import Pool
from raydesign.core.problem import Problem
from raydesign.core.rows import Rows
from raydesign.designs.base import DesignSettings
from raydesign.designs.registry import design_named
from raydesign.report.style import plain_ticks, styled
from raydesign.simulation.enrolment import simulate

BUDGET, CELLS, FEATURES = 500, 400, 12


def seconds(name, size, trials):
    """The median. Indexing the pool is left out, as it is done once for all designs."""
    rng = np.random.default_rng(0)
    features = rng.standard_normal((size, FEATURES), dtype=np.float32)
    arm, outcome = rng.integers(2, size=(2, size))
    pool = Pool.in_memory(
        Rows(np.arange(size), features, rng.integers(CELLS, size=size), arm, outcome.astype(float)),
        CELLS,
    )
    problem = Problem("ate", "binary", BUDGET, pool.cells, pool.candidates)
    design, times = design_named(name)(problem, DesignSettings()), []
    for trial in range(trials):
        start = time.perf_counter()
        simulate(design, problem, pool, trial)
        times.append(time.perf_counter() - start)
    return np.median(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="folder for the figure")
    parser.add_argument(
        "--sizes", default="2000,6000,20000,60000,600000,2000000", help="of the pool"
    )
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    figure = Figure((6, 4))
    axes = figure.subplots()
    for name in ("thompson", "recursive-gsw", "b-emcmite"):
        times = {}
        for size in map(int, options.sizes.split(",")):
            try:
                times[size] = seconds(name, size, options.trials)
            except NotApplicableError:
                break
            print(f"{name:14}{size:10,}{times[size]:9.3f} s")
        axes.plot(list(times), list(times.values()), marker="o", label=name)
    axes.set(xscale="log", yscale="log", xlabel="Units in the pool", ylabel="Seconds")
    plain_ticks(axes.xaxis)
    plain_ticks(axes.yaxis)
    axes.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "time_against_population.png", dpi=130)


if __name__ == "__main__":
    with styled(), threadpool_limits(1):
        main()
