"""Find the column that divides an experiment's units into segments."""

from dataclasses import replace

from raydesign.checks.arms import on_segments
from raydesign.columns.kinds import fit_encoding
from raydesign.columns.terms import Term, spellings_in, terms_of
from raydesign.columns.values import loose
from raydesign.core.doubts import Doubt
from raydesign.core.errors import RaydesignError, suggest
from raydesign.core.types import Floats, Ints
from raydesign.data.experiment import ExperimentData
from raydesign.inference.doubly_robust import DoublyRobustScores


def doubts_about_segments(
    data: ExperimentData, units: DoublyRobustScores, term: Term, features: Floats
) -> list[Doubt]:
    """A study's own features date from before it."""
    if data.conduct.decision is not None and term.feature.name in data.encoding.columns:
        return []
    return on_segments(
        term.feature.name, *term.segments(features), units.seen, units.weight, data.spec.labels
    )


def segmentation(name: str, data: ExperimentData, units: Ints) -> tuple[Term, Floats]:
    """A feature or any other column, and these units' encoded values of it."""
    terms = sorted(terms_of(data.encoding, data.spellings), key=lambda t: t.feature.name != name)
    for term in (each for each in terms if loose(each.feature.name) == loose(name)):
        own = data.sample.features[units, term.span]
        return replace(term, span=slice(0, own.shape[1])), own
    if not (source := data.column and data.column(name, units)):
        raise RaydesignError(
            f"`by`: {name!r} is not a feature, and the study's source is not at hand."
            f" {suggest(name, data.encoding.columns)} Or give a table that has the ids and this"
            " column as `population`."
        )
    try:
        encoding = fit_encoding(*source, [name := source[2].resolve(name)], chosen=True)
    except RaydesignError as error:
        raise RaydesignError(f"`by` cannot make segments of {name!r}. {error}") from None
    (term,) = terms_of(encoding, spellings_in(encoding, *source))
    return term, encoding.transform(*source)
