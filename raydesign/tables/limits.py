"""Sizes far above real use, past which input is refused before it can exhaust memory."""

MAX_COLUMNS = 10_000
MAX_FIELD_BYTES = 100_000
MAX_SPREADSHEET_CELLS = 20_000_000
MAX_SHEET_ROWS = 1_048_576
MAX_WORKBOOK_BYTES = 1_000_000_000
MAX_COLUMN_BYTES = 2_000_000_000
"""In the rows that are held at once. An Arrow array of text holds little more."""
HELD_ROWS = 100_000

BATCH_BYTES = 250_000_000
_BATCH_ROWS = 500_000
_BATCH_VALUES = 10_000_000


def batch_rows(columns: int) -> int:
    return max(1, min(_BATCH_ROWS, _BATCH_VALUES // max(columns, 1)))
