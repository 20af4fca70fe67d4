"""Figures that span a results folder: paired differences, error ratios, mean savings, ranks."""

import argparse

import numpy as np

from raydesign import Results
from raydesign.report.comparison import METRIC_OF_GOAL
from raydesign.report.summary import contrasts


def paired(table):
    """Each method against the RCT with each learner, on the goal's metric."""
    own = table[table.metric == table.goal.map(METRIC_OF_GOAL)]
    for (dataset, goal, size), rows in own.groupby(["dataset", "goal", "size"]):
        wide = rows.pivot_table("value", "trial", ["design", "learner"]).dropna()
        for method in (m for m in wide if m[0] != "rct"):
            for rival in (r for r in wide if r[0] == "rct"):
                ours, theirs = wide[method], wide[rival]
                if goal == "ate":
                    ratio = ours.mean() / theirs.mean()
                    text = (
                        f"ratio {ratio:.3f} ± {(ours - ratio * theirs).sem() / theirs.mean():.3f}"
                    )
                else:
                    text = (
                        f"difference × 1000 {1e3 * (ours - theirs).mean():+.2f} ±"
                        f" {1e3 * (ours - theirs).sem():.2f}"
                    )
                print(
                    f"{dataset} {goal} {size}: {' + '.join(method)} against {' + '.join(rival)}:"
                    f" {text}, {len(wide)} trials"
                )


def mean_saving(table):
    """Geometric, over data sets and sizes. A saving past the RCT sizes counts as their end."""
    logs = []
    for contrast in contrasts(table):
        if (
            contrast.series["goal"] != "ate"
            and contrast.source == "both"
            and contrast.curves
            and len(contrast.curves[1].sizes) > 1
        ):
            method, rival = contrast.curves
            for place, size in enumerate(method.sizes):
                needed = rival.sizes_reaching(method.scores[:, place])
                logs.append(np.log(np.clip(needed, rival.sizes[0], rival.sizes[-1]) / size))
    if logs:
        means = np.exp(np.mean(logs, axis=0))
        low, high = np.quantile(means[1:], [0.025, 0.975])
        print(
            f"Geometric mean saving of design and learner together: {means[0]:.2f} ({low:.2f} to"
            f" {high:.2f})"
        )


def ranks(table):
    means = (
        table.query("metric == 'auq' and design == 'rct'")
        .groupby(["learner", "dataset", "size"])
        .value.mean()
    )
    if len(means):
        print("Mean rank of each learner on RCT samples:")
        print(
            means.groupby(["dataset", "size"])
            .rank(ascending=False)
            .groupby("learner")
            .mean()
            .sort_values()
            .to_string()
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    results = Results(parser.parse_args().folder).table
    paired(results)
    mean_saving(results)
    ranks(results)
