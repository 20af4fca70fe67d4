"""Workbooks as other programs write them."""

import io
import zipfile

import openpyxl


def workbook(rows, *replacements):
    """Each replacement is a pair of byte strings, for every part of the archive."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            for old, new in replacements:
                content = content.replace(old, new)
            target.writestr(zipfile.ZipInfo(name), content)
    return changed.getvalue()
