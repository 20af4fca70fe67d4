"""Refuse a sweep whose methods need a library that cannot be loaded."""

import itertools

from raydesign.checks.libraries import require_libraries, require_xgboost
from raydesign.sweep.spec import Spec


def require_libraries_of(spec: Spec, largest_size: int = 0) -> None:
    """`largest_size` is in people."""
    if spec.replays_rule:
        return
    if "uncertainty" in spec.designs:
        require_xgboost()
    for design, goal in itertools.product(spec.designs, spec.goals):
        # For the average effect alone, `auto` fits no model.
        rows = largest_size if "uplift" in spec.measures(goal) or spec.own_metrics else 0
        require_libraries(spec.learners_for(design, goal), rows)
