"""Guards on the files that a study writes for its user."""

import itertools
import logging
import os
import shutil
from collections.abc import Sequence
from pathlib import Path

from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath
from raydesign.study.log import Plan


def require_harmless(out: LocalPath, folder: Path, plan: Plan, source: object) -> None:
    own = [folder / name for name in (*plan.files, "study.sqlite")]
    inputs = [Path(p) for p in (plan.population, source) if isinstance(p, str | os.PathLike)]
    if Path(out).resolve() in [path.resolve() for path in (*own, *inputs)]:
        raise RaydesignError(
            f"Writing {out} would destroy the study or its input. Choose another file."
        )


def keep_users_work(out: Path, columns: Sequence[str]) -> None:
    """People type outcomes into a batch's file, and the log could not write those again."""
    if not out.is_file() or not out.stat().st_size or _has_only(out, columns):
        return
    names = (out.with_name(f"kept-{number}-{out.name}") for number in itertools.count(1))
    kept = next(name for name in names if not name.exists())
    shutil.copy2(out, kept)
    logging.getLogger("raydesign").warning(
        "%s held more than raydesign wrote there, so its content is kept as %s.", out, kept
    )


def _has_only(file: Path, columns: Sequence[str]) -> bool:
    from raydesign.tables.table import open_table

    try:
        table = open_table(file)
    except RaydesignError:
        return False
    return list(table.columns) == list(columns) and not table.notes
