"""Keep in a study what its past foretells. No row of the past is kept."""

from pathlib import Path

import numpy as np

from raydesign.core.prognosis import Foresight, Prognosis
from raydesign.study.log import Plan

PAST_FILE = "past.npz"


def write_foresight(folder: Path, foresight: Foresight) -> None:
    cells = {"cell_means": foresight.cell_means, "cell_variances": foresight.cell_variances}
    np.savez(folder / PAST_FILE, allow_pickle=False, **vars(foresight.prognosis), **cells)


def stored_foresight(folder: Path, plan: Plan) -> Foresight | None:
    """The caller has checked the file, with all the study's others."""
    if PAST_FILE not in plan.files:
        return None
    with np.load(folder / PAST_FILE, allow_pickle=False) as stored:
        found = {name: each if each.ndim else each.item() for name, each in stored.items()}
    cells = found.pop("cell_means"), found.pop("cell_variances")
    return Foresight(Prognosis(**found), *cells)
