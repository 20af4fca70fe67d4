"""Compare designs from Python."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from raydesign.core.resources import Resources
from raydesign.data.sources import keys_of
from raydesign.spec.trial import DatasetSpec
from raydesign.sweep.results import Results
from raydesign.sweep.run import OnProgress, run_missing
from raydesign.sweep.spec import Spec, parse_spec, read_toml
from raydesign.tables.options import ReadOptions
from raydesign.tables.table import Source


def run_sweep(
    spec: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str],
    resources: Resources | None = None,
    on_progress: OnProgress | None = None,
    **overrides: Any,
) -> Results:
    """Run the trials that `out` still lacks, and write its tables and report.

    Args:
        spec: A TOML file, or the same content as a mapping.
        out: A folder, or an s3:// or gs:// URI.
        resources: Where to run. Ray is started and stopped here unless it is already up.
        on_progress: Called with the trials finished and the trials in all.
        overrides: Keys that replace the spec's, such as `trials=10`. None leaves a key as it is.
    """
    given = {key: value for key, value in overrides.items() if value is not None}
    content = dict(spec) if isinstance(spec, Mapping) else read_toml(Path(spec))
    base = Path() if isinstance(spec, Mapping) or "datasets" in given else Path(spec).parent
    return _run(_overridden(parse_spec(content | given, base), given), out, resources, on_progress)


def _overridden(spec: Spec, given: Mapping[str, Any]) -> Spec:
    """Sizes given by hand replace those of the data sets too, and `sizes` drops `rct_sizes`."""
    dropped: dict[str, Any] = {}
    if "sizes" in given:
        dropped = {"sizes": None, "rct_sizes": None}
    elif "rct_sizes" in given:
        dropped = {"rct_sizes": None}
    datasets = [replace(dataset, **dropped) for dataset in spec.datasets]
    return replace(spec, datasets=datasets, **{k: v for k, v in dropped.items() if k not in given})


def compare(
    data: Source,
    *,
    goal: str,
    out: str | os.PathLike[str],
    treatment: str | None = None,
    outcome: str | None = None,
    features: Sequence[str] | None = None,
    designs: Sequence[str] | None = None,
    learners: Sequence[str] | None = None,
    sizes: Sequence[int] | None = None,
    trials: int | None = None,
    seed: int | None = None,
    read: ReadOptions | None = None,
    resources: Resources | None = None,
    on_progress: OnProgress | None = None,
    **keys: Any,
) -> Results:
    """Replay a past trial under several designs: a sweep of one data set and one goal.

    Args:
        data: A path or URI, a DataFrame, an Arrow table, or the name of a built-in data set.
        keys: Any other key of a sweep or of its data set, such as `arms`, `arm_costs`,
            `control`, `strata`, `unit`, `event` or `lower_is_better`.

    The other arguments are those of `run_sweep` and the keys of its spec.
    """
    keys |= {"treatment": treatment, "outcome": outcome, "features": features, "goals": goal}
    keys |= {"designs": designs, "learners": learners, "sizes": sizes, "trials": trials}
    given, table = keys_of(data, read, keys | {"seed": seed})
    of_dataset = {each.name for each in fields(DatasetSpec)} - {"sizes", "rct_sizes"}
    dataset = {key: given.pop(key) for key in list(given) if key in of_dataset}
    spec = parse_spec({**given, "datasets": [dataset]}, name="`{}`".format)
    return _run(spec, out, resources, on_progress, table)


def _run(
    spec: Spec,
    out: str | os.PathLike[str],
    resources: Resources | None,
    on_progress: OnProgress | None,
    source: Source = None,
) -> Results:
    run_missing(spec, out, resources or Resources(), on_progress, source)
    results = Results(out)
    results.write_report()
    return results
