"""Sentences and small tables, for a terminal, a notebook and a page alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Passage:
    text: str
    rows: Sequence[Sequence[str]] = ()
    """A table, whose first row is its header."""


def as_text(passages: Iterable[Passage]) -> str:
    lines = []
    for passage in passages:
        lines += [passage.text] * bool(passage.text)
        widths = [max(map(len, column)) for column in zip(*passage.rows, strict=True)]
        lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in passage.rows]
    return "\n".join(lines)


def as_html(passages: Iterable[Passage]) -> str:
    def cells(row: Sequence[str], tag: str) -> str:
        each = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row)
        return f"<tr>{''.join(each)}</tr>"

    parts = []
    for passage in passages:
        parts += [f"<p>{escape(passage.text)}</p>"] * bool(passage.text)
        if passage.rows:
            header, *body = passage.rows
            rows = "".join(cells(row, "td") for row in body)
            parts.append(
                f"<table><thead>{cells(header, 'th')}</thead><tbody>{rows}</tbody></table>"
            )
    # Or a notebook would set the text between two dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
