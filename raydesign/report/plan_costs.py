"""What a plan with costs of enrolment says of people, apart from money."""

from collections.abc import Iterator

from raydesign.findings.sizes import PLENTY, Sizes
from raydesign.report.numbers import roughly
from raydesign.report.passages import Passage
from raydesign.spec.stopping import BEST


def people_by_arm(found: Sizes) -> Iterator[Passage]:
    costs, both = found.assumed.enrol_costs, {"rct": found.rct, "auto": found.auto}
    sizes = {design: size for design, size in both.items() if size.enough}
    if not (costs and sizes):
        return
    rows = [["Arm", "Mean cost", *sizes]]
    for arm, (label, cost) in enumerate(zip(found.arms, costs, strict=True)):
        rows.append([label, roughly(cost), *(f"{size.people[arm]:,}" for size in sizes.values())])
    rows.append(["In all", "", *(f"{size.n:,}" for size in sizes.values())])
    when = ", at most" if found.auto.expected else ""
    when = ", if no arm is dropped" if found.leads_with == BEST else when
    yield Passage(f"People that this enrols{when}:", rows)
    if found.population is None and not all(costs):
        yield Passage(
            f"For auto, that is the limit of plentiful free people. These {PLENTY} for each of the"
            " others come within about 3% of it. The study needs a `population`, if only a list of"
            " ids. If that is smaller, plan with it."
        )
