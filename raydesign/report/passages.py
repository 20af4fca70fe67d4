"""Sentences and small tables, for a terminal, a notebook and a page alike."""

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from html import escape

from raydesign.core.statements import Statement

WIDTH = 80
_LEAST_LABEL = 16
_GAP = "  "


@dataclass(frozen=True)
class Passage:
    text: str
    rows: Sequence[Sequence[str]] = ()
    """A table, whose first row is its header."""


def reworded(short: str, long: str) -> Statement:
    """A statement whose short form is not the opening of its long one."""
    statement = Statement(long)
    statement.short = short
    return statement


def joined(*parts: str) -> Statement:
    """Sentences in a row. A plain one serves for both forms."""
    shorts = (each.short if isinstance(each, Statement) else each for each in parts)
    return reworded(" ".join(filter(None, shorts)), " ".join(filter(None, parts)))


def in_words(items: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def narrowed(passage: Passage) -> Passage:
    """To fit a terminal, long labels lose their middle, and then the table its last columns."""
    rows = [list(row) for row in passage.rows]
    while rows and (excess := sum(w + len(_GAP) for w in _widths(rows)) - WIDTH) > 0:
        if (widest := _widths(rows)[0]) > _LEAST_LABEL:
            width = max(widest - excess, _LEAST_LABEL)
            rows = [[shortened(first, width), *rest] for first, *rest in rows]
        else:
            rows = [row[:-1] for row in rows]
    return replace(passage, rows=rows)


def shortened(label: str, width: int) -> str:
    start, end = label[: width // 2], label[1 - (width + 1) // 2 :]
    return label if len(label) <= width else f"{start}…{end}"


def _wrapped(line: str) -> list[str]:
    """An option with its value stays on one line, and so does a figure in brackets."""
    joined = re.sub(r"`.*?`|\([^()]{,30}\)", lambda match: match[0].replace(" ", "\0"), line)
    lines = textwrap.wrap(joined, WIDTH, break_on_hyphens=False, break_long_words=False)
    return [each.replace("\0", " ") for each in lines]


def as_text(passages: Iterable[Passage]) -> str:
    lines = []
    for passage in passages:
        lines += [each for line in passage.text.splitlines() for each in _wrapped(line)]
        widths = _widths(passage.rows)
        lines += [_GAP + _GAP.join(map(str.ljust, row, widths)).rstrip() for row in passage.rows]
    return "\n".join(lines)


def as_html(passages: Iterable[Passage]) -> str:
    def cells(row: Sequence[str], tag: str) -> str:
        each = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(each)}</tr>"

    parts = []
    for passage in passages:
        if passage.text:
            parts.append(f"<p>{escape(passage.text)}</p>")
        if passage.rows:
            header, *body = passage.rows
            head, rows = cells(header, "th"), "".join(cells(row, "td") for row in body)
            parts.append(f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>")
    # Or a notebook would set the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
