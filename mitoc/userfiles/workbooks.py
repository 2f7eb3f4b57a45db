"""The sheets of a workbook, as rows of text."""

import io
from collections.abc import Iterator
from datetime import date, datetime, time

from mitoc.errors import FormatError, require
from mitoc.runtime.storage import StrPath
from mitoc.userfiles.archives import names_in

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith(_OLD_WORKBOOK) or any(
        name.startswith("xl/") or name == "content.xml" for name in names_in(data)
    )


def sheets(data: bytes, path: StrPath) -> Iterator[tuple[str, bool, list[list[str]]]]:
    """Each with its name, and whether it is hidden. Its rows start at the sheet's first."""
    try:
        calamine = require("python_calamine", "gis")
    except Exception as error:
        raise type(error)(f"{path}: is a workbook; {error}, or save the sheet as CSV") from None
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet:
                rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
                yield (
                    sheet.name,
                    sheet.visible != calamine.SheetVisibleEnum.Visible,
                    [list(map(cell_text, row)) for row in rows],
                )
    except calamine.CalamineError as error:
        raise FormatError(
            f"{path}: is a workbook that cannot be read: {error}; save the sheet as CSV"
        ) from None


def cell_text(value: object) -> str:
    """As a person would type it: 7, and not 7.0."""
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return value.isoformat() if isinstance(value, date | datetime | time) else str(value)
