"""Enter one outcome's column of a file."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from raydesign.columns.numbers import advice_on_amount
from raydesign.columns.outcomes import WITHIN_REACH, Event, impossible, require_no_codes
from raydesign.columns.values import Column, fold
from raydesign.core.doubts import Doubt
from raydesign.core.errors import RaydesignError
from raydesign.study import rest
from raydesign.study.events import Enrolled, Events
from raydesign.study.export import (
    COMBINATIONS,
    Export,
    RecordOptions,
    outcomes_in,
    refuse_if_any,
)
from raydesign.study.export_checks import ExportChecks
from raydesign.study.log import Plan
from raydesign.study.recorded import (
    REST_ADVICE,
    Recorded,
    describe_outcomes,
)

_COMBINE_ADVICE = "say what repeats mean with `combine`: sum, mean or max"


class Entering:
    """Gathers one file's events. Nothing reaches the log before `commit`."""

    def __init__(
        self,
        events: Events,
        plan: Plan,
        units: Sequence[Enrolled],
        export: Export,
        terms: RecordOptions,
        checks: ExportChecks,
    ) -> None:
        self._events, self._units, self._export, self._terms = events, units, export, terms
        self._plan, self._binary = plan, plan.outcome_type == "binary"
        self._filled_before = events.remarked(rest.REMARK)
        self._event = None if plan.event is None else Event(plan.event)
        self._problems: list[tuple[int, str, str]] = []
        self._given: dict[int, float] = {}
        """By place, whether the log has it already or not."""
        self._new: dict[int, list[str]] = {}
        """By place, with the remarks for the log."""
        self._unchanged = self._blank = self._combined = 0
        self._checks = checks

    def _complain(self, index: int, problem: str) -> None:
        unit = self._units[self._export.places[index]]
        self._problems.append((int(self._export.numbers[index]), unit.id, problem))

    def _rest_value(self) -> float:
        assert self._terms.rest is not None
        spelling = self._export.table.spelling
        return rest.rest_value(self._terms.rest, self._plan, self._event, spelling)

    def take_rows(self, column: Column | None) -> None:
        places, source = self._export.places.tolist(), self._export.table.name
        values = (
            np.full(len(places), 1 - self._rest_value()) if column is None else self._read(column)
        )
        rows_of: dict[int, list[int]] = defaultdict(list)
        for index in np.flatnonzero(~np.isnan(values)).tolist():
            rows_of[places[index]].append(index)
        for place, indices in rows_of.items():
            self._take_unit(self._units[place], indices, values[indices].tolist())
        if column is not None and not self._binary and not self._plan.outcome_range:
            earlier = [
                u.outcome for u in self._units if u.outcome is not None and u.place not in rows_of
            ]
            fresh = np.where(np.isin(places, list(self._new)), values, np.nan)
            require_no_codes(column, fresh, np.append(values, earlier))
        refuse_if_any(self._export, self._terms.ignore_unenrolled, self._problems)
        if column is not None:
            added_up = self._terms.combine in ("sum", "mean")
            self._checks.on_rows(column, values, self._binary, added_up)
        if self._event:
            self._checks.on_event(self._event, values)
        blank = {places[index] for index in np.flatnonzero(np.isnan(values))}
        if self._terms.combine and (partly := blank & rows_of.keys()):
            finding = f"{len(partly):,} unit(s) have both values and blanks in {source}."
            meaning = f"The blanks were left out of their {self._terms.combine}."
            self._checks.add("partly blank", Doubt(finding, meaning), partly)
        waiting = [place for place in blank - rows_of.keys() if not self._units[place].last_event]
        if self._terms.rest is not None and waiting:
            doubt = Doubt(
                f"{len(waiting):,} unit(s) are in {source} with a blank, and stay pending:",
                "`rest` is for those who are not in it.",
                "If a blank means no event, remove those rows.",
            )
            self._checks.add("blank", doubt, waiting)

    def _read(self, column: Column) -> np.ndarray:
        """NaN for a blank, and for a row that is complained of."""
        parsed, self._event = outcomes_in(column, self._plan)
        values = np.array([math.inf if value is None else value for value in parsed])
        self._blank = int(np.isnan(values).sum())
        wrong = impossible(values, self._plan.outcome_type)
        for index in np.flatnonzero(wrong).tolist():
            texts, places = column.distinct
            text, wanted = texts[places[index]], "0 or 1" if self._binary else "a finite number"
            advice = "Name any code for missing with `missing`."
            if parsed[index] is None:
                advice = advice_on_amount(fold(text)) or advice
            elif not self._binary:
                wanted = WITHIN_REACH
            self._complain(index, f"has the outcome {text[:40]!r}, which is not {wanted}. {advice}")
        return np.where(wrong, np.nan, values)

    def _take_unit(self, unit: Enrolled, indices: list[int], values: list[float]) -> None:
        how, value, remarks = self._terms.combine, values[0], self._export.ignoring
        if how and len(values) > 1:
            # A sum's last binary digits would differ from the same total typed by hand.
            value = float(f"{COMBINATIONS[how](values):.15g}")
            remarks = [f"{how} of {len(values):,} rows", *remarks]
            self._combined += 1
        elif differing := [i for i, each in zip(indices, values, strict=True) if each != value]:
            other = values[indices.index(differing[0])]
            advice = "`combine='max'` counts any event" if self._binary else _COMBINE_ADVICE
            self._complain(differing[0], f"has both {value:.15g} and {other:.15g} ({advice})")
            return
        elif len(values) > 1 and value and not self._binary:
            repeats = f"has {len(values):,} rows of {value:.15g}"
            self._complain(indices[1], f"{repeats} ({_COMBINE_ADVICE})")
            return
        if problem := self._enter(unit, value, remarks):
            self._complain(indices[0], problem)
        elif not how:
            self._unchanged += len(values) - 1

    def _enter(self, unit: Enrolled, value: float, remarks: list[str]) -> str | None:
        """Returns what stands in the way, if anything."""
        low, high = self._plan.outcome_range or (-math.inf, math.inf)
        correct = self._terms.correct
        if self._binary and value not in (0, 1):
            advice = "`combine='max'` counts any event"
            advice += ", and `confirm` makes it a count" if self._events.is_further else ""
            return f"has {value:.15g} in all, which is not 0 or 1 ({advice})"
        if not low <= value <= high or impossible(np.array(value), "continuous"):
            return (
                f"has {value:.15g}, outside the study's range of {low:.15g} to {high:.15g} (name "
                "any code for missing with `missing`)"
            )
        self._given[unit.place] = value
        if unit.outcome is not None and math.isclose(unit.outcome, value, rel_tol=1e-14):
            self._unchanged += 1
        elif unit.last_event == "withdrawal" and not correct:
            if not self._events.had_outcome(unit.place, value):
                return "has withdrawn (`correct` brings it back)"
            self._unchanged += 1
        elif unit.outcome is not None and not correct:
            source = " from `rest`" if unit.place in self._filled_before else ""
            return (
                f"has {value:.15g}, but the log has {unit.outcome:.15g}{source} (`correct` "
                "replaces it)"
            )
        else:
            self._new[unit.place] = remarks
        return None

    def lists_only_events(self) -> bool:
        """Before `take_rest`."""
        given = self._given.values()
        return self._terms.rest is not None and bool(given) and self._rest_value() not in given

    def doubt_rest(self, other: str) -> None:
        """The file lists those who had the event of that other outcome, and not of this one."""
        if filled := self._given.keys() - set(self._export.places.tolist()):
            doubt = Doubt(
                f"{self._export.table.name} seems to list people by their {other!r}, and `rest`"
                f" has given this outcome to the {len(filled):,} others too.",
                "That is right only if none of them can have had its event.",
            )
            self._checks.add("rest", doubt, filled)

    def take_rest(self) -> None:
        if self._terms.rest is None:
            return
        value, correct = self._rest_value(), self._terms.correct
        absent = rest.left_out(self._units, set(self._export.places.tolist()), self._terms.batch)
        # Were only the buyers brought back after a close, the effect would be wrong.
        closed_out = self._events.withdrawn_by_closing() if correct else set()
        open_again = self._filled_before | closed_out
        for unit in (u for u in absent if u.last_event is None or u.place in open_again):
            if self._enter(unit, value, [rest.REMARK]):
                raise RaydesignError(
                    f"Nothing was recorded. `rest` is {value:.15g}, but an earlier one gave "
                    f"{unit.id[:60]!r} and others {unit.outcome:.15g}. `correct` replaces those."
                )
        kept = [u for u in absent if u.outcome not in (None, value) and u.place not in open_again]
        if kept and correct:
            doubt = Doubt(
                f"{len(kept):,} unit(s) who are not in {self._export.table.name}, such as"
                f" {kept[0].id[:60]!r}, keep the outcome that an earlier file gave them.",
                remedy="To change it, give them a row.",
            )
            self._checks.add("kept", doubt, [unit.place for unit in kept])

    def commit(self) -> Recorded:
        units, given = self._units, self._given
        kinds = {p: "correction" if units[p].last_event else "outcome" for p in self._new}
        self._events.add(
            [(place, kind, given[place]) for place, kind in kinds.items()],
            {place: "; ".join(remarks) for place, remarks in self._new.items()},
        )
        corrected = list(kinds.values()).count("correction")
        filled = [place for place, remarks in self._new.items() if remarks == [rest.REMARK]]
        all_filled = (self._filled_before - set(self._export.places.tolist())) | set(filled)
        warnings = self._checks.entered(given, self._new, all_filled, self._terms.correct)
        return Recorded(
            len(kinds) - corrected,
            corrected,
            0,
            self._unchanged,
            self._blank,
            filled=len(filled),
            combined=self._combined,
            ignored=self._export.unknown_ids.count,
            summary=tuple(self._summary()) if kinds else (),
            warnings=tuple(warnings),
        )

    def _summary(self) -> Iterator[str]:
        values = self._given.values()
        yield describe_outcomes(values, self._binary, self._plan.event)
        filled = Counter(self._units[p].batch for p, r in self._new.items() if r == [rest.REMARK])
        if filled and self._units[-1].batch > 1:
            each = (f"{count:,} of batch {batch}" for batch, count in sorted(filled.items()))
            yield f"`rest` went to {' and '.join(each)}."
        batches = {self._units[place].batch for place in self._given}
        waiting = (u for u in self._units if u.batch in batches and u.last_event is None)
        if pending := sum(unit.place not in self._given for unit in waiting):
            only_events = self._terms.rest is None and not self._binary and min(values) > 0
            advice = f" {REST_ADVICE}" if only_events else ""
            yield f"{pending:,} of the same batch(es) are still pending.{advice}"
