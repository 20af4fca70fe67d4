"""Keep in a study what its past foretells. No row of the past is kept."""

from pathlib import Path

import numpy as np

from raydesign.core.prognosis import PrognosticModel, PrognosticScore
from raydesign.study.log import Plan

PAST_FILE = "past.npz"


def write_prognostic_score(folder: Path, prognostic_score: PrognosticScore) -> None:
    cells = {
        "cell_means": prognostic_score.cell_means,
        "cell_variances": prognostic_score.cell_variances,
    }
    np.savez(folder / PAST_FILE, allow_pickle=False, **vars(prognostic_score.prognosis), **cells)


def stored_prognostic_score(folder: Path, plan: Plan) -> PrognosticScore | None:
    """The caller has checked the file, with all the study's others."""
    if PAST_FILE not in plan.files:
        return None
    with np.load(folder / PAST_FILE, allow_pickle=False) as stored:
        found = {name: each if each.ndim else each.item() for name, each in stored.items()}
    cells = found.pop("cell_means"), found.pop("cell_variances")
    return PrognosticScore(PrognosticModel(**found), *cells)
