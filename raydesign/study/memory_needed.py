"""The memory that a study's analysis will need, known before anybody is enrolled."""

from raydesign.core.errors import RaydesignError
from raydesign.core.memory import gigabytes, memory_allowed
from raydesign.spec.study import StudySpec

_USUAL = 2_000_000_000
# In bytes, as `experiments/benchmarks/memory.py` measures them.
_FIXED, _PER_PERSON = 500_000_000, 1000
_PER_PERSON_AND_COLUMN, _PER_PERSON_AND_ARM = 23, 190
_PER_CELL_AND_COLUMN = 32


def memory_needed(people: int, columns: int, arms: int, cells: int) -> int:
    """At the peak of `analyze`, with so many enrolled and so many encoded columns."""
    each = _PER_PERSON + _PER_PERSON_AND_COLUMN * columns + _PER_PERSON_AND_ARM * arms
    return _FIXED + people * each + _PER_CELL_AND_COLUMN * cells * columns


def memory_notes(spec: StudySpec, columns: int, cells: int = 0) -> list[str]:
    """Refuses a study that this machine could not analyse, and warns of one that a small machine
    could not. `cells` are not known until the population has been placed."""
    budget, arms, allowed = 0 if spec.enrolment else spec.people, len(spec.labels), memory_allowed()
    needed = memory_needed(budget, columns, arms, cells)
    if needed <= min(allowed, _USUAL):
        return []
    on_grid = _PER_CELL_AND_COLUMN * cells * columns > (needed - _FIXED) / 4
    grid = f" and {cells:,} cells" if on_grid else ""
    said = (
        f"Analysing {budget:,} people in {arms} arms, with {columns:,} encoded columns{grid}, will"
        f" need about {gigabytes(needed)} of memory"
    )
    remedy = (
        f"Lower `budget`{' or `resolution`' if on_grid else ''}, or name fewer `features` or `arms`"
    )
    if needed <= allowed:
        return [f"{said}. {remedy}, if it is to be analysed on a machine with less."]
    raise RaydesignError(
        f"{said}, and the limit here is {gigabytes(allowed)}. {remedy}, or use a larger machine."
    )
