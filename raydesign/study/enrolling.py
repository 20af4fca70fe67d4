"""Enrol a batch and write its file. Whatever goes wrong after the first, the batch is named."""

import logging
import numbers
from pathlib import Path

from raydesign.core.budget import ROUNDING
from raydesign.core.errors import RaydesignError
from raydesign.core.files import LocalPath
from raydesign.core.guardrails import BREACHED, arms_with
from raydesign.core.resources import Resources
from raydesign.core.signals import unwinding_on_sigterm
from raydesign.report.decisions import decision_of
from raydesign.study import listings
from raydesign.study.assign import BatchSize, add_next_batch
from raydesign.study.log import Log, open_log, plan_of

logger = logging.getLogger("raydesign")


def enrol(
    folder: Path,
    n: int | None,
    spend: float | None,
    out: LocalPath | None,
    resources: Resources,
    gather: listings.Gather[listings.Result],
) -> listings.Result:
    log, plan = None, plan_of(folder)
    with unwinding_on_sigterm():
        try:
            with listings.writer(out, folder, plan, listings.BATCH) as write:
                with open_log(folder, writing=True) as log:
                    if closure := log.closure():
                        raise RaydesignError(
                            f"The study was closed at {closure.at}. Nobody was assigned."
                        )
                    enrolled = log.enrolled()
                    size, most = _size(log, enrolled, n, spend), log.most_people(enrolled)
                    guarded = log.guardrail_looks()
                    decision = decision_of(plan, log.looks(), enrolled, False, False, guarded, most)
                    if len(arms_with(guarded, BREACHED)) == len(plan.labels) - 1:
                        raise RaydesignError(
                            f"{decision.why} No treatment is left, so nobody was assigned. If those"
                            " outcomes were wrong, record the right ones with `correct`."
                        )
                    number = add_next_batch(folder, log, size, resources)
                if decision.stop:
                    logger.warning("More people were enrolled after a stop. %s", decision.why)
                with open_log(folder, checked=False) as again:
                    return gather(listings.batch_written(again, number, out, write))
        except BaseException as error:
            if not (log and log.committed):
                raise
            safe = f"Batch {number} is safe in the log: write it with `batch={number}`."
            if isinstance(error, RaydesignError):
                raise RaydesignError(f"{error} {safe}") from error
            logger.warning(safe)
            error.add_note(safe)
            raise


def _size(log: Log, assigned: int, n: int | None, spend: float | None) -> BatchSize:
    plan, room = log.plan, log.most_people(assigned) - assigned
    left = plan.budget - log.spent(assigned)
    if not room:
        everybody = left and assigned == sum(plan.cell_sizes)
        why = "Everybody is enrolled" if everybody else f"The budget of {plan.budget:,} is spent"
        raise _refusal(f"{why}.")
    if (n is None) == (spend is None):
        raise _refusal("Give either `n`, a number of people, or `spend`, a part of the budget.")
    if spend is not None and not isinstance(spend, numbers.Real):
        raise _refusal(f"`spend` is an amount, not {spend!r}.")
    if spend is not None and plan.enrolment:
        if not plan.dearest <= spend <= left * ROUNDING:
            raise _refusal(
                f"Cannot spend {spend:,.10g}: a batch takes from {plan.dearest:,g}, which the"
                f" dearest enrolment costs, to the {left:,.10g} that is left."
            )
        return BatchSize(None, min(spend, left), left)
    people = n if spend is None else spend
    if not isinstance(people, numbers.Real):
        raise _refusal(f"`n` is a number of people, not {n!r}.")
    if people % 1 or not 1 <= float(people) <= room:
        limit = "population" if plan.enrolment else "budget"
        raise _refusal(f"Cannot assign {people:,}: the {limit} leaves room for 1 to {room:,}.")
    return BatchSize(int(float(people)), left, left)


def _refusal(why: str) -> RaydesignError:
    return RaydesignError(f"{why} Nobody was assigned.")
