"""Messages name an option in backticks. Find the user's own names and labels that look the same."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from html import unescape

KEYWORD = r"""`(\w+)(?:=('.*?'|".*?"|\[.*?\]|\w+))?`"""
QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.){0,200}'|"(?:[^"\\]|\\.){0,200}")(?!\w)"""
"""A name or a value, as a message shows one."""
_SENTENCE = re.compile(r"(?s)(\S+\s+){3}.*[.?]\s*")


def lookalikes(*things: object) -> set[str]:
    """Within plain data, at any depth. In a sentence, only what it quotes is the user's."""
    found = set()
    for text in (text for text in _texts(things) if "`" in text):
        theirs = [text]
        if _SENTENCE.fullmatch(text):
            matches = re.finditer(f"{KEYWORD}|{QUOTED}", text)
            theirs = [match[0] for match in matches if not match[1]]
        found |= {match[0] for each in theirs for match in re.finditer(KEYWORD, each)}
    return found


def _texts(thing: object) -> Iterator[str]:
    if isinstance(thing, str):
        yield thing
    elif isinstance(thing, Mapping):
        yield from _texts([*thing, *thing.values()])
    elif isinstance(thing, list | tuple):
        for each in thing:
            yield from _texts(each)
    elif is_dataclass(thing):
        yield from _texts(list(getattr(thing, "__dict__", {}).values()))


def with_literals(page: str, *about: object) -> str:
    """A page sets options as code. This gives the user's names their backticks back."""
    theirs = lookalikes(*about)

    def restored(match: re.Match[str]) -> str:
        return f"`{match[1]}`" if f"`{unescape(match[1])}`" in theirs else match[0]

    return re.sub(r"<code>(.*?)</code>", restored, page) if theirs else page
