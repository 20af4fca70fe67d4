"""Open a population for a study that exists, and read it as the study first did."""

from dataclasses import asdict

from raydesign.study.log import Plan
from raydesign.tables.fingerprints import has_fingerprint
from raydesign.tables.locations import files_at
from raydesign.tables.options import ReadOptions, or_default
from raydesign.tables.table import Source, Table, is_location, open_table

_OF_ONE_FILE = ("encoding", "decimal", "sheet")


def open_population(plan: Plan, source: Source, read: ReadOptions | None) -> Table:
    """The codes for missing that `init` was given hold for any population. Its other options
    describe one file, and hold for that file and its copies."""
    given, stored = asdict(or_default(read)), plan.read or {}
    for key, opposite in (("missing", "not_missing"), ("not_missing", "missing")):
        given[key] = [*given[key], *(v for v in stored.get(key, ()) if v not in given[opposite])]
    matters = plan.read is None or any(stored.get(key) for key in _OF_ONE_FILE)
    if own := matters and _is_own(plan, source):
        given |= {key: given[key] or stored.get(key) for key in _OF_ONE_FILE}
    return open_table(source, ReadOptions(**given), first_edition=own and plan.read is None)


def _is_own(plan: Plan, source: Source) -> bool:
    if not is_location(source):
        return False
    sizes = [info.size for info in files_at(str(source))]
    same_sizes = sizes == [size for size, _ in plan.stamp]
    return same_sizes and has_fingerprint(str(source), plan.fingerprint)
