"""What a user can say about a file that the file does not say itself."""

import codecs
from dataclasses import dataclass

from raydesign.core.errors import RaydesignError


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What a file does not say about itself. Each is needed only when a message asks for it.

    Attributes:
        missing: Spellings of a missing value besides the usual ones, such as "-999".
        encoding: The text encoding, such as "cp1251".
        decimal: The decimal mark, "." or ",".
        sheet: The sheet of a workbook that has several.
    """

    missing: tuple[str, ...] = ()
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise RaydesignError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise RaydesignError(
                f"Unknown encoding {self.encoding!r}. Examples: utf-8, cp1252, cp1251, shift_jis."
            ) from None
        spellings = [self.missing] if isinstance(self.missing, str) else self.missing
        object.__setattr__(self, "missing", tuple(str(spelling) for spelling in spellings))
