"""From a data set's spec to its columns' coding, its split and its latent space."""

import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np

from raydesign.core.errors import RaydesignError
from raydesign.core.types import Floats
from raydesign.data.arms import fit_arms
from raydesign.data.datasets import DATASETS
from raydesign.data.inference import fit_encoding
from raydesign.data.leaks import leak_warnings
from raydesign.data.options import ReadOptions
from raydesign.data.table import Source, Table, open_table
from raydesign.data.trial import TrialCoding, TrialColumns, infer_outcome_type
from raydesign.distributed.loading import Division
from raydesign.distributed.survey import Survey, lottery, survey
from raydesign.sweep.spec import DatasetSpec, Spec

Evaluation = Literal["fresh", "fixed", "truth"]
FRESH_SPLIT_ROWS = 500_000
_MAX_SCORED_ROWS = 4_000_000
_MAX_SCORED_VALUES = 100_000_000
_DEFAULT_SIZES = (30, 100, 300, 1000, 3000, 10_000)
logger = logging.getLogger("raydesign")


@dataclass(frozen=True)
class OpenedDataset:
    """As far as a data set can be checked without Ray."""

    spec: DatasetSpec
    table: Table
    roles: TrialColumns
    fingerprint: str


def open_dataset(spec: DatasetSpec, source: Source = None) -> OpenedDataset:
    if spec.builtin:
        source = DATASETS[spec.builtin].load(spec.folder)
    elif source is None and (source := spec.path) is None:
        raise RaydesignError(f"The data set {spec.name!r} needs a `path` or a `builtin`.")
    options = ReadOptions(
        missing=tuple(spec.missing or ()),
        encoding=spec.encoding,
        decimal=spec.decimal,
        sheet=spec.sheet,
    )
    table = open_table(source, options)
    roles = TrialColumns.of(table, spec.treatment, spec.outcome, spec.features, spec.truth)
    return OpenedDataset(spec, table, roles, table.fingerprint())


@dataclass(frozen=True)
class Sizes:
    every_design: list[int]
    rct: list[int]

    def of(self, design: str) -> list[int]:
        return self.rct if design == "rct" else self.every_design

    def require_within(self, pool: float, name: str) -> None:
        if (largest := max(self.rct)) > pool:
            raise RaydesignError(
                f"The size {largest:,} is larger than the pool of {name}, which has about "
                f"{pool:,.0f} units once any test set is put aside. Lower --sizes or --test-share."
            )


@dataclass(frozen=True)
class SurveyedDataset:
    opened: OpenedDataset
    survey: Survey
    coding: TrialCoding
    evaluation: Evaluation
    division: Division
    sizes: Sizes
    features: Floats
    """Of the rows to fit a latent space on. A fixed test set has none of them."""
    notes: tuple[str, ...]


def survey_dataset(opened: OpenedDataset, sweep: Spec) -> SurveyedDataset:
    spec, table, roles = opened.spec, opened.table, opened.roles
    surveyed = survey(table, roles.all, sweep.seed)
    sample, numbers = surveyed.sample, surveyed.numbers
    arm_column = table.column(sample, numbers, roles.treatment)
    arms = fit_arms(arm_column, spec.control, spec.treated)
    compared = arms.of(arm_column) >= 0
    rows = surveyed.rows * float(compared.mean())
    evaluation: Evaluation = (
        "truth" if roles.truth else "fresh" if rows <= FRESH_SPLIT_ROWS else "fixed"
    )
    if evaluation == "fixed":
        compared &= lottery(sweep.seed, numbers) < 1 - spec.test_share
    sample, numbers = sample.filter(compared), numbers[compared]

    outcome_type = spec.outcome_type or infer_outcome_type(
        table.column(sample, numbers, roles.outcome)
    )
    encoding = fit_encoding(
        sample,
        numbers,
        table,
        roles.features,
        chosen=bool(spec.features),
        categorical=spec.categorical or (),
    )
    coding = TrialCoding(roles, arms, outcome_type, encoding)
    coded = coding.apply(sample, numbers, table).rows
    for arm, label in enumerate(arms.shown):
        if np.sum(coded.arm == arm) < 4:
            raise RaydesignError(f"{table.name} has fewer than 4 outcomes in the arm {label!r}.")
    rows *= len(coded) / len(numbers)

    scored = min(1, _MAX_SCORED_ROWS / rows, _MAX_SCORED_VALUES / encoding.width / rows)
    test_share = {"truth": 0, "fresh": spec.test_share, "fixed": min(spec.test_share, scored)}[
        evaluation
    ]
    division = {
        "truth": Division(sweep.seed, 1, 1 - scored),
        "fresh": Division(sweep.seed, 1, 0),
        "fixed": Division(sweep.seed, 1 - test_share, 1 - test_share),
    }[evaluation]
    pool = rows * (1 - test_share)
    sizes = _sizes(spec, sweep, pool)
    # Past the sample, the pool is an estimate. The exact check follows the loading.
    sizes.require_within(
        pool * (1.05 if surveyed.rows > len(surveyed.numbers) else 1) + 1, spec.name
    )

    left_out = [
        f"The column {name!r} was left out: it {reason}." for name, reason in encoding.left_out
    ]
    notes = (*table.notes, *left_out, *encoding.notes, *leak_warnings(coded, encoding))
    for note in notes:
        logger.warning(note)
    return SurveyedDataset(
        opened, surveyed, coding, evaluation, division, sizes, coded.features, notes
    )


def _sizes(spec: DatasetSpec, sweep: Spec, pool: float) -> Sizes:
    """By default three sizes, and a larger RCT as well, so that a saving has room to show."""
    sizes, extra = spec.sizes or sweep.sizes, spec.rct_sizes or sweep.rct_sizes or []
    if not sizes:
        sizes = [size for size in _DEFAULT_SIZES if size <= pool / 2][-3:] or [
            max(4, int(pool / 2))
        ]
        extra = extra or [size for size in (2 * sizes[-1], 5 * sizes[-1]) if size <= 0.95 * pool]
    return Sizes(sizes, sorted({*sizes, *extra}))
