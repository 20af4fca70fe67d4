"""Check that two results folders hold the same picks and the same metrics.

Run one spec under two versions of raydesign, with one --grids folder.
"""

import argparse
import sys

import pandas as pd

from raydesign.findings.comparison import SERIES
from raydesign.sweep.reading import load_comparison
from raydesign.sweep.store import ResultsStore

ROUNDING, NOTHING = 1e-9, 1e-13

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs=2)
    old, new = (load_comparison(ResultsStore(folder)) for folder in parser.parse_args().folders)
    keys = [*SERIES, "size", "trial", "metric"]
    both = pd.merge(old.results, new.results, "left", on=keys)
    apart = (both.value_x - both.value_y).abs() > ROUNDING * both.value_x.abs() + NOTHING
    differing = both[apart | both.value_y.isna()]
    same_picks = old.picks.equals(new.picks)
    print(f"{len(differing):,} of {len(both):,} values differ. The same picks: {same_picks}")
    if len(differing):
        print(differing[["dataset", "design", "learner", "metric", "value_x", "value_y"]])
    sys.exit(len(differing) > 0 or not same_picks)
