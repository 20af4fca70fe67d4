"""Enrol a batch and write its file. Whatever goes wrong after the first, the batch is named."""

import logging
import numbers
from pathlib import Path

import pandas as pd

from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath
from raydesign.core.guardrails import BREACHED, arms_with
from raydesign.core.resources import Resources
from raydesign.core.signals import unwinding_on_sigterm
from raydesign.report.decisions import decision_of
from raydesign.study import listings
from raydesign.study.assign import add_next_batch
from raydesign.study.log import Plan, open_log

logger = logging.getLogger("raydesign")


def enrol(
    folder: Path, plan: Plan, n: int, out: LocalPath | None, resources: Resources
) -> pd.DataFrame:
    log = None
    with unwinding_on_sigterm():
        try:
            with listings.writer(out, folder, plan, listings.BATCH) as write:
                with open_log(folder, writing=True) as log:
                    if closure := log.closure():
                        raise RaydesignError(
                            f"The study was closed at {closure.at}. Nobody was assigned."
                        )
                    units = log.units()
                    _require_room(n, plan.budget, len(units))
                    guarded = log.guardrail_looks()
                    decision = decision_of(plan, log.looks(), len(units), False, False, guarded)
                    if len(arms_with(guarded, BREACHED)) == len(plan.labels) - 1:
                        raise RaydesignError(
                            f"{decision.why} No treatment is left, so nobody was assigned. If those"
                            " outcomes were wrong, record the right ones with `correct`."
                        )
                    added = add_next_batch(folder, log, units, int(n), resources)
                if decision.stop:
                    logger.warning("More people were enrolled after a stop. %s", decision.why)
                write(rows := listings.batch_table(plan, added))
            return rows.to_pandas()
        except BaseException as error:
            if not (log and log.committed):
                raise
            number = added[0].batch
            safe = f"Batch {number} is safe in the log: write it with `batch={number}`."
            if isinstance(error, RaydesignError):
                raise RaydesignError(f"{error} {safe}") from error
            logger.warning(safe)
            error.add_note(safe)
            raise


def _require_room(n: int, budget: int, assigned: int) -> None:
    if not (left := budget - assigned):
        raise RaydesignError(f"The budget of {budget:,} is spent. Nobody was assigned.")
    if not isinstance(n, numbers.Real):
        raise RaydesignError(f"`n` is a number of people, not {n!r}. Nobody was assigned.")
    if n % 1 or not 1 <= n <= left:
        raise RaydesignError(
            f"Cannot assign {n:,}: the budget leaves room for 1 to {left:,}. Nobody was assigned."
        )
