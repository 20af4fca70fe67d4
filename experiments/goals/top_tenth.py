"""The gain in the top tenth, which has no formula: aiming at it, at AUQ, and an RCT.

It runs a sweep, and prints the means and the paired differences, × 1000.
"""

import argparse
from pathlib import Path

import raydesign

TOP_TENTH = "only_scores:TopTenth"
CRITEO_LIKE = Path(__file__).parents[1] / "datasets" / "criteo-like.toml"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--dataset", default=str(CRITEO_LIKE))
    parser.add_argument("--design", default="auto")
    parser.add_argument("--learner", default="auto")
    parser.add_argument("--size", type=int, default=3000)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="other seeds were used for tuning")
    parser.add_argument("--cpus", type=int)
    options = parser.parse_args()
    spec = {
        "datasets": [options.dataset],
        "goals": ["auq", TOP_TENTH],
        "designs": ["rct", options.design],
        "learners": [options.learner],
        "sizes": [options.size],
        "cost": 0.0,
        "trials": options.trials,
        "seed": options.seed,
    }
    resources = raydesign.Resources(cpus=options.cpus)
    table = raydesign.run_sweep(spec, out=options.out, resources=resources).table
    rows = table[table.metric == "TopTenth"]
    gain = 1000 * rows.pivot(index="trial", columns=["design", "goal"], values="value")
    rct, own = gain["rct", TOP_TENTH], gain[options.design, TOP_TENTH]
    auq = gain[options.design, "auq"]
    found = {"rct": rct, "for auq": auq, "for the top tenth": own}
    for name, values in (found | {"over rct": own - rct, "over auq": own - auq}).items():
        print(f"{name:18} {values.mean():7.3f} ± {values.sem():.3f}, median {values.median():.3f}")


if __name__ == "__main__":
    main()
