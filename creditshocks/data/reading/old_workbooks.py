"""The sheets of an xls workbook. It runs apart from the package."""

import io

import xlrd


def xls_sheets(content: bytes) -> tuple[bool, dict[str, list[list[object]]]]:
    """Whether days count from 1904, and each sheet's rows."""
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return xlrd.error_text_from_code[cell.value] if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    return bool(book.datemode), {own.name: [list(map(value, row)) for row in own.get_rows()] for own in book.sheets()}
