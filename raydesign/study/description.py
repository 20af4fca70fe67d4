"""What `init` fixed: in a few lines, and as a page that could be pre-registered."""

from collections.abc import Iterator
from pathlib import Path

from raydesign.columns.encoding import Encoding
from raydesign.core.files import write_page
from raydesign.report.decisions import rule_text
from raydesign.study.closing import has_ended
from raydesign.study.log import Plan, open_log
from raydesign.study.outputs import PROTOCOL_FILE
from raydesign.study.population import StoredPopulation


def described(folder: Path, plan: Plan) -> Iterator[str]:
    with open_log(folder) as log:
        encoding = StoredPopulation(folder, plan, log).encoding
        seed = f", seed {plan.seed}" if has_ended(log) else ""
        updates = [f"Update {n}: {each}." for n, each in enumerate(log.changes.updates(), 1)]
    people = f"{sum(plan.cell_sizes):,} people"
    people += f" in {len(plan.cell_sizes):,} cells" if encoding.width else ", with no features"
    if plan.numbered:
        people = "No population" if plan.baseline else "No population, and no features"
    yield (
        f"{people}. Goal {plan.goal}, design {plan.design}, budget {plan.budget:,}{seed}."
        f" The outcome{f', {plan.outcome},' if plan.outcome else ''} is {plan.outcome_text}."
    )
    for name, margin in plan.margins.items():
        move = "rise" if margin > 0 else "fall"
        yield f"Guardrail: {name} may {move} by at most {abs(margin):g}."
    if plan.secondary:
        yield f"Secondary: {', '.join(plan.secondary)}."
    if plan.proxy is not None:
        yield f"Proxy: {plan.proxy}."
    if plan.arms or plan.arm_costs:
        yield f"Arms and their costs: {plan.costs_text}."
    if plan.enrolment:
        yield f"Enrolling a person takes from the budget, in {plan.enrolment.text(plan.labels)}."
    counts = {name: f" ({count:,} of them)" for name, count in plan.group_counts.items()}
    if plan.unit:
        yield f"Clusters by {plan.unit!r}{counts.get('unit', '')} are randomised whole."
    if plan.strata:
        strata = " by ".join(plan.strata)
        yield f"The arms stay balanced within strata of {strata}{counts.get('stratum', '')}."
    if plan.past:
        yield plan.past
    yield from updates
    numbers = plan.numbered and not (plan.group_columns or plan.baseline)
    ids = "your own ids, or else 1, 2, 3 and so on, in the order of enrolment" if numbers else "id"
    kinds = [(plan.id_column, ids), *((f.name, f.summary()) for f in encoding.features)]
    kinds += [(name, "a feature, which comes with each person") for name in plan.baseline]
    kinds += [(name, f"left out: it {reason}") for name, reason in encoding.left_out]
    width = max(len(name) for name, _ in kinds)
    yield from (f"  {name:{width}}  {kind}" for name, kind in kinds)
    if plan.has_rule(plan.goal):
        yield rule_text(plan)
    if plan.has_protocol:
        yield f"The protocol, to pre-register: {folder / PROTOCOL_FILE}"


def write_protocol(folder: Path, name: str, plan: Plan, encoding: Encoding) -> Path:
    from raydesign.report.protocol import render_protocol  # Matplotlib is slow to import.

    population = f"{sum(plan.cell_sizes):,} people"
    if plan.fingerprint:
        population += f", in a file with the SHA-256 fingerprint {plan.fingerprint}"
    people = StoredPopulation(folder, plan).problem().budget
    features = (*encoding.columns, *plan.baseline)
    page = render_protocol(name, plan, None if plan.numbered else population, features, people)
    write_page(path := folder / PROTOCOL_FILE, page)
    return path
