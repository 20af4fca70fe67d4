"""How often the table of levers claims a saving in synthetic worlds that have none."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from raydesign.analysis.levers import Past, levers_of
from raydesign.core.sample import Sample
from raydesign.core.seeds import stream
from raydesign.spec.study import StudySpec

WORLDS = {
    "normal": lambda noise: noise,
    "skewed": lambda noise: np.exp(1.5 * noise),
    "rare": lambda noise: 1.0 * (noise > 2),
    "clustered": lambda noise: noise,
}


def claims(world, rng, size=2000):
    """The features predict nothing. The proxy is the outcome's twin, and so shows no more."""
    cluster = np.arange(size) // (10 if world == "clustered" else 1)
    count, arm, zeros = cluster[-1] + 1, cluster % 2, 0 * cluster
    features = rng.normal(size=(count, 5)).astype(np.float32)[cluster]
    common = rng.normal(size=count)[cluster] + 0.3 * arm
    noise = (common[:, None] + rng.normal(size=(size, 2))) / 2**0.5
    # The effect on the first would change its variance, and Neyman's allocation could use that.
    unmoved, chance = noise[:, 0] - 0.3 * arm / 2**0.5, np.full(size, 0.5)
    sample = Sample(features, zeros, arm, WORLDS[world](unmoved), zeros, chance, chance)
    sample = replace(sample, cluster=cluster if world == "clustered" else None)
    twins = replace(sample, outcome=WORLDS[world](noise[:, 0]), further=WORLDS[world](noise[:, 1:]))
    spec = StudySpec(outcome_type="binary" if world == "rare" else "continuous", proxy="twin")
    found = levers_of(Past(sample, with_proxy=twins), spec, 5)
    rows = {name: found.rows[name] for name in ("adjusting", "whom", "proxy")}
    return {name: 100.0 * row.saves for name, row in (rows | {"limit": found.limit}).items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pasts", type=int, default=400)
    count, rows = parser.parse_args().pasts, {}
    for world in WORLDS:
        found = pd.DataFrame(claims(world, stream(0, world, number)) for number in range(count))
        rows[world] = found.apply(lambda each: f"{each.mean():.1f} ± {each.sem():.1f}")
    print(pd.DataFrame(rows).T.to_string())


if __name__ == "__main__":
    main()
