"""The calibration run's part on real populations, at a tiny size."""

import sys

from tests.processes import ROOT, run


def test_it_runs_and_its_intervals_mostly_hold():
    script = ROOT / "experiments/calibration/calibrate.py"
    options = ["--only", "populations", "--populations", 16, "--learner", "difference"]
    printed = run(sys.executable, script, *options, "--seed", 1, "--cpus", 1).stdout
    assert "any false claim" in printed
    assert all(factor in printed for factor in ("one at a time", "newcomers", "sizes vary by"))
    finished = next(line for line in printed.splitlines() if line.startswith("finished"))
    assert float(finished.split()[2]) < 30
