"""A rule as standard SQL. Names are quoted identifiers, and labels are string literals."""

import datetime
import re
from collections.abc import Iterable, Sequence

from raydesign.columns.encoding import Encoding, Feature
from raydesign.columns.numbers import YES_NO
from raydesign.columns.terms import Condition
from raydesign.columns.values import MISSING, Spelling, fold
from raydesign.findings.rule import Branch

_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]\d+)?")


def case_expression(branches: Sequence[Branch], encoding: Encoding, spelling: Spelling) -> str:
    """Whoever meets no branch that treats gets control, as in the printed rule."""
    features = {feature.name: feature for feature in encoding.features}
    lines = []
    for branch in [each for each in branches if each.treat] or branches[:1]:
        tests = [_test(each, features[each.column], spelling) for each in branch.when]
        lines.append(f"  WHEN {' AND '.join(tests) or '1 = 1'} THEN {int(branch.treat)}")
    return "\n".join(["CASE", *lines, "  ELSE 0", "END"])


def _literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _among(name: str, texts: Iterable[str]) -> str:
    """Whatever the case and the spaces around it. Some databases lower only ASCII's letters."""
    ways = {
        way.strip() for text in texts for way in (text, text.lower(), text.upper(), text.title())
    }
    each = {_literal(way.lower()) if way.isascii() else f"LOWER({_literal(way)})" for way in ways}
    return f"LOWER(TRIM(CAST({name} AS VARCHAR))) IN ({', '.join(sorted(each))})"


def _test(condition: Condition, feature: Feature, spelling: Spelling) -> str:
    name = '"' + feature.name.replace('"', '""') + '"'
    is_text = feature.kind == "categorical" and not _has_numbers(feature)
    value, test = condition.value, condition.test
    is_text |= isinstance(value, str) and fold(value) in YES_NO and not _NUMBER.fullmatch(value)
    codes = [] if feature.kind == "date" else spelling.missing_numbers
    blanks = [f"{name} IS NULL"]
    if is_text:
        words = (MISSING - set(feature.reading.words)) | spelling.stated_missing
        blanks.append(_among(name, filter(str.isascii, words)))
    elif codes:
        blanks.append(f"{name} IN ({', '.join(map(repr, codes))})")
    blank = f"({' OR '.join(blanks)})" if blanks[1:] else blanks[0]
    if value is None:
        return blank if test == "is blank" else f"NOT ({blank})"
    if test in ("<=", ">"):
        met, or_blank = _comparison(name, test, value), condition.or_blank
    else:
        label = feature.reading.name(str(value), spelling)
        met = _among(name, _spellings(str(value), label, feature)) if is_text else ""
        met = met or _equality(name, float(label), feature)
        met, or_blank = met if test == "is" else f"NOT ({met})", condition.or_blank
        # A blank goes to a label such as None, if it has no level of its own.
        own = [word for word in feature.reading.words if word in feature.levels]
        if len(own) == 1 and None not in feature.levels:
            or_blank = (label == own[0]) == (test == "is")
    if or_blank:
        return f"({met} OR {blank})"
    return f"{met} AND NOT {blank}" if blanks[1:] and test != "is" else met


def _has_numbers(feature: Feature) -> bool:
    levels = [level for level in feature.levels if level is not None]
    return feature.reading.amounts and all(map(_NUMBER.fullmatch, levels))


def _spellings(value: str, label: str, feature: Feature) -> list[str]:
    if feature.reading.answers and label in ("0", "1"):
        return [label, f"{label}.0", *(word for word, one in YES_NO.items() if one == int(label))]
    return [value, label]


def _equality(name: str, value: float, feature: Feature) -> str:
    """Databases round a fraction in their own ways, so two such values are told apart midway."""
    if feature.kind == "binary" and value % 1:
        middle = feature.centre + feature.scale / 2
        return f"{name} {'>' if value > middle else '<'} {middle!r}"
    return f"{name} = {value!r}".removesuffix(".0")


def _comparison(name: str, test: str, value: float | str) -> str:
    if not isinstance(value, str):
        return f"{name} {test} {float(value)!r}".removesuffix(".0")
    # A date stands for the whole of its day.
    following = datetime.date.fromisoformat(value) + datetime.timedelta(days=1)
    return f"{name} {'<' if test == '<=' else '>='} '{following}'"
