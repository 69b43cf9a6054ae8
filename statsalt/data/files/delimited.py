"""Delimited text: detect its encoding and separator, and let pandas parse the rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from statsalt.data.files import cells
from statsalt.data.files.layout import (
    HEAD_ROWS,
    Layout,
    Row,
    bare_column,
    find_layout,
    first_rows,
    no_header,
)
from statsalt.data.files.table import Column, RawTable, Remarks, check_shape
from statsalt.errors import DataError, ambiguous
from statsalt.errors.messages import advice, keywords, say

# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_SAMPLE_BYTES = 65_536
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_FOREIGN_CELL = re.compile(rb"[^,;\t\r\n]+")

# A table may hold only two or three letters outside ASCII, which is too few for a
# statistical detector: it takes "°C" for Korean. So a code page is first asked
# whether the text is made of the characters in everyday use in one of its languages.
_SYMBOLS = "\xa0°µ±²³§·©®™€£«»„“”…ºª½Øø×–—‘’"  # noqa: RUF001
_ALPHABETS = {
    "cp1252": ["àâæçéèêëîïôœùûü", "äöüßé", "áéíóúñüçãõâêôà¿¡", "àèéìòù", "åäöæøé"],
    "cp1250": ["áčďéěíňóřšťúůýžäôľĺŕ", "ąćęłńóśźż", "áéíóöőúüű", "ăâîşţ", "čćđšž"],
    "cp1254": ["çğıİöşüâîû"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
    "cp1251": ["абвгдеёжзийклмнопрстуфхцчшщъыьэюяіїєґ№"],
    "cp1253": ["αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋ"],
}
# For double-byte pages: the codes of symbols and of the common characters.
_COMMON_CODES = {
    "cp949": rb"[\xa1-\xa3\xa5\xa7\xa8\xb0-\xc8][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x87-\x98].",
    "gb18030": rb"[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1-\xc6].",
}
_OTHER_PAGES = ["cp1255", "cp1256", "cp874"]

_SEPARATORS = "\t;,|"  # in a tie the earlier wins: a comma may be a decimal mark
_ONE_COLUMN = "\x1f"  # a separator that no file has
_SEP_LINE = re.compile(rb'"?sep=([^\n"])"?[,;\t]*\n', re.IGNORECASE)

_USUAL = say(
    "{encoding} (Western) or {} (Korean)", keywords(encoding="cp949"), encoding="cp1252"
)


def as_utf8(raw: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    """Recode a file. A byte-order mark is believed before ``encoding``."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    encoding = next(marked, None) or encoding or _unmarked_utf16(raw)
    if encoding is None and len(_CONTROL_BYTE.findall(raw[:1024])) > 8:
        raise DataError("The file is not text. Save the table as CSV or xlsx.")
    if encoding is None and not raw.isascii():
        encoding = _detect(raw, remarks)
    if encoding is not None:
        raw = _recode(raw, encoding)
    if b"\r" in raw:
        raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # Fixed-width exports pad with NUL, and DOS programs end a file with Ctrl-Z.
    return raw.replace(b"\0", b"").removesuffix(b"\x1a")


def _unmarked_utf16(raw: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte beside every digit and separator."""
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 5 and min(even, odd) < max(even, odd) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _recode(raw: bytes, encoding: str) -> bytes:
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode()
    except (LookupError, TypeError):
        raise DataError(
            f"There is no text encoding called {encoding!r}. Common ones are "
            "'utf-8', 'utf-16', 'cp1252' (Western) and 'cp949' (Korean)."
        ) from None
    except UnicodeError as error:
        before = raw[: getattr(error, "start", 0)].decode(encoding, "replace")
        line = len((before + ".").splitlines())
        raise DataError(
            f"Line {line} is not valid {encoding} text. Retype that line"
            + advice(
                ", or name the encoding in which the file was saved, such as {}", _USUAL
            )
            + "."
        ) from None


def _detect(raw: bytes, remarks: Remarks) -> str:
    try:
        raw.decode()
    except UnicodeDecodeError as error:
        cells = _foreign_cells(raw, error.start)
    else:
        return "utf-8"
    sample = b" ".join(cells)
    pages = [*_COMMON_CODES, *_ALPHABETS]
    natural = [page for page in pages if _reads_naturally(sample, page)]
    if not natural and any(_decoded(cell, "utf-8") for cell in cells):
        return "utf-8"  # with a stray byte, whose line the decoder will name
    # Korean also reads as Chinese, and French as Czech, but seldom the reverse.
    choice = next((page for page in ["cp949", "cp1252"] if page in natural), "")
    if choice or len({sample.decode(page) for page in natural}) == 1:
        choice = choice or natural[0]
        remarks.note(f"The text was read in the Windows code page {choice}.")
        return choice
    choice = _likeliest(sample, natural or [*pages, *_OTHER_PAGES])
    remarks.warn(
        f"The file does not say how its text is encoded. It was read as {choice}, "
        f"which gives {cells[0].decode(choice, 'replace')[:40]!r}."
        + advice(
            " If that is wrong, name the encoding, in the form {encoding}.",
            encoding=choice,
        )
    )
    return choice


def _foreign_cells(raw: bytes, position: int) -> list[bytes]:
    """List the distinct cells that are not ASCII, from the lines near a position."""
    lines = raw[max(position - _SAMPLE_BYTES, 0) : position + _SAMPLE_BYTES]
    cells = _FOREIGN_CELL.findall(lines)
    if position + _SAMPLE_BYTES < len(raw) and len(cells) > 1:
        cells.pop()  # it may be cut in the middle of a character
    return [cell for cell in dict.fromkeys(cells) if not cell.isascii()]


def _decoded(sample: bytes, page: str) -> str:
    try:
        return sample.decode(page)
    except UnicodeDecodeError:
        return ""


def _reads_naturally(sample: bytes, page: str) -> bool:
    text = _decoded(sample, page)
    foreign = {letter for letter in text if not letter.isascii()}
    if not foreign:
        return False
    if page in _COMMON_CODES:
        common = re.compile(_COMMON_CODES[page], re.DOTALL)
        rare = sum(not common.fullmatch(letter.encode(page)) for letter in foreign)
        inside_a_word = re.search(r"[A-Za-z]{2}[^\0-\x7f][A-Za-z]", text)
        return rare <= len(foreign) / 10 and not (inside_a_word and len(foreign) < 3)
    if page in ("cp1251", "cp1253"):
        odd = r"[A-Za-z][\u0370-\u04ff]|[\u0370-\u04ff][A-Za-z]"  # two scripts
    else:
        odd = r"[^\0-\x7f\xa0]{4}"  # Latin words are mostly ASCII
    return not re.search(odd, text) and any(
        foreign <= set(letters + letters.upper() + _SYMBOLS)
        for letters in _ALPHABETS[page]
    )


def _likeliest(sample: bytes, pages: list[str]) -> str:
    from charset_normalizer import from_bytes

    matches = list(from_bytes(sample, cp_isolation=pages))
    if matches:
        # The detector reports one name for all the pages that give the same text.
        same = matches[0].could_be_from_charset
        return "cp1252" if "cp1252" in same else matches[0].encoding
    if _decoded(sample, "cp1252"):
        return "cp1252"
    raise ambiguous(
        "The file's encoding cannot be told. Save it as UTF-8"
        + advice(", or name the encoding, such as {}", _USUAL)
        + "."
    )


def read_delimited(
    text: bytes, sep: str | None, decimal: str | None, remarks: Remarks
) -> RawTable:
    """Split UTF-8 text into columns."""
    if declared := _SEP_LINE.match(text):
        sep, text = sep or declared[1].decode(), text[declared.end() - 1 :]
    if b"\t" in text and sep in (None, " ", "\t") and (even := _evener(text, sep)):
        text, sep = _EVENED[even](text), even
        remarks.note("Spaces and tabs were both taken to separate the columns.")
    sep, layout = _choose_separator(text, sep)
    _uncomment_header(layout)
    layout.announce(remarks)
    body = text[_end_of_row(text, sep, layout.last_heading_row) :]

    # pandas may convert the numbers itself only once the decimal mark is certain.
    shown = _marks_shown(layout)
    point_is_usual = sep in (",", _ONE_COLUMN)
    marks = {decimal} if decimal else shown | ({"."} if point_is_usual else set())
    mark = next(iter(marks)) if len(marks) == 1 and sep not in marks else None
    words, marked = _columns_with(layout, 0), _columns_with(layout, cells.SURVIVOR)
    survived: dict[int, NDArray[np.intp]] = {}
    if b'"' in body or sep == " ":
        frame = _parse(body, sep, mark or ".", layout, words | marked)
    else:
        unmarked, survived = _strip_survivor_marks(body, sep, marked - words)
        frame = _parse(unmarked, sep, mark or ".", layout, words)
    may_be_thousands = mark is None and b"." in body
    again = {i for i in frame if _needs_text(frame[i], may_be_thousands)}
    again |= {i for i in survived if not _are_numbers(frame[i].iloc[survived[i]])}
    if again:
        frame = _parse(body, sep, mark or ".", layout, words | marked | again)

    columns = [_column(i, layout.name(i), frame[i], survived.get(i)) for i in frame]
    rows = layout.last_heading_row + 1 + np.arange(len(frame))
    table = RawTable(columns, rows, shown, point_is_usual)
    _check_overflow(table, layout, sep)
    if b'"' in body and len(frame) < body.count(b"\n", 0, -1) + 1:
        _check_quotes(frame, layout, sep)
    return table


def _rows(lines: io.BytesIO, sep: str) -> Iterator[list[str]]:
    text: Iterator[str] = map(bytes.decode, lines)
    if sep == " ":
        text = map(str.strip, text)
    try:
        yield from csv.reader(text, delimiter=sep, skipinitialspace=True)
    except csv.Error:
        raise DataError(
            "A cell near the top of the file is too long to be data. Look for a "
            'quotation mark (") that is never closed.'
        ) from None


def _end_of_row(text: bytes, sep: str, number: int) -> int:
    lines = io.BytesIO(text)
    list(islice(_rows(lines, sep), number))
    return lines.tell()


def _spaces_as_tabs(text: bytes) -> bytes:
    """Split at spaces only in lines with no tab, so that others keep blank cells."""
    return re.sub(
        rb"(?m)^[^\t\n]* [^\t\n]*$", lambda line: b"\t".join(line[0].split()), text
    )


#: How to make each of the two the only separator.
_EVENED = {"\t": _spaces_as_tabs, " ": lambda text: text.replace(b"\t", b" ")}


def _evener(text: bytes, sep: str | None) -> str | None:
    """If a table mixes spaces and tabs, return the one to turn the other into."""
    top = b"\n".join(text[:1_000_000].split(b"\n", HEAD_ROWS)[:HEAD_ROWS])

    def even_records(top: bytes, sep: str) -> tuple[int, bool]:
        """Count the records that are as wide as the header, and say if all are."""
        layout = _layout(top, sep) if sep.encode() in top else None
        if layout is None or len(layout.header.words) == 1:
            return 0, False
        _uncomment_header(layout)
        count = _separator_score(layout)[0]
        return count, count == sum(_is_record(row) for row in layout.below)

    plain = max(even_records(top, each)[0] for each in sep or _SEPARATORS)
    for each, change in _EVENED.items() if b" " in top else []:
        count, is_whole = even_records(change(top), each)
        if count > plain and is_whole:
            return each
    return sep if sep == " " else None


def _is_record(row: Row) -> bool:
    return bool(row.numeric) and not row.words[0].startswith("#")


def _layout(text: bytes, sep: str) -> Layout | None:
    return find_layout(first_rows(_rows(io.BytesIO(text), sep)))


def _uncomment_header(layout: Layout) -> None:
    """Drop the # of "# volts hours", as numpy writes it, if it names no column."""
    words, records = layout.header.words, filter(_is_record, layout.below)
    if words[0] == "#" and all(len(row.words) < len(words) for row in records):
        layout.header = Row(layout.header.number, words[1:])


def _choose_separator(text: bytes, sep: str | None) -> tuple[str, Layout]:
    if sep is None:
        top = text[:1_000_000]
        layouts = {
            each: layout
            for each in _SEPARATORS
            if each.encode() in top
            and (layout := _layout(text, each))
            and _splits_records(layout)
        }
        if layouts:
            return max(layouts.items(), key=lambda item: _separator_score(item[1]))
    head = first_rows(_rows(io.BytesIO(text), sep or _ONE_COLUMN))
    layout = find_layout(head) or bare_column(head)
    if sep is None and (spaced := _spaced_record(head)):
        raise _unsplit(spaced)
    if layout is None or (sep is None and _has_commas_throughout(text)):
        raise no_header(head)
    if len(layout.header.words) == 1 and layout.below and _hides_numbers(layout):
        raise _unsplit(layout.below[0])
    return sep or _ONE_COLUMN, layout


def _splits_records(layout: Layout) -> bool:
    """Whether a separator divides more than a comment above the table."""
    below = [row for row in layout.below if not row.words[0].startswith("#")]
    is_split = not below or any(len(row.words) > 1 or row.numeric for row in below)
    return is_split and len(layout.header.words) > 1


def _spaced_record(head: list[Row]) -> Row | None:
    """Find a record of a table that is set out with spaces: 150 408 is two numbers."""
    split = [Row(row.number, " ".join(row.words).split()) for row in head]
    layout = find_layout(split)
    if layout is None or len(layout.header.words) == 1:
        return None
    _uncomment_header(layout)
    records = [row for row in layout.below if _is_record(row)]
    is_even = all(
        len(row.words) == len(layout.header.words) and len(row.numeric) > 1
        for row in records
    )
    return head[split.index(records[0])] if records and is_even else None


def _unsplit(row: Row) -> DataError:
    return DataError(
        f"The rows could not be split into named columns: row {row.number} is {row}. "
        "Check that a header names every column"
        + advice(
            ", or give the separator, such as {sep} or, for spaces, {}",
            keywords(sep=" "),
            sep=";",
        )
        + "."
    )


def _has_commas_throughout(text: bytes) -> bool:
    """Tell a table with no header from one column that has commas in its numbers."""
    head = first_rows(_rows(io.BytesIO(text), ","))
    return all(len(row.words) > 1 for row in head)


def _hides_numbers(layout: Layout) -> bool:
    pieces = (re.split(r"[\s,;|]+", " ".join(row.words)) for row in layout.below)
    has_numbers = any(row.numeric for row in layout.below)
    return not has_numbers and all(row.numeric for row in first_rows(pieces))


def _separator_score(layout: Layout) -> tuple[int, int]:
    """Score a separator by the records that it makes as wide as their header."""
    width = len(layout.header.words)
    records = [row for row in layout.below if _is_record(row)]
    even = [row for row in records if max(row.filled) < width <= len(row.words)]
    return len(even), sum(len(row.numeric) for row in even or records)


def _marks_shown(layout: Layout) -> set[str]:
    """Find the decimal marks that the first rows prove, in columns of numbers."""
    shown: set[str] = set()
    for i in range(len(layout.header.words)):
        kinds = np.array([r.kinds[i] for r in layout.below if i in r.filled], np.uint8)
        if np.count_nonzero(kinds & cells.NUMBER) > np.count_nonzero(kinds == 0):
            shown |= cells.decimal_marks_shown(kinds)
    return shown


def _columns_with(layout: Layout, kind: int) -> set[int]:
    """Find the columns whose first rows hold plain text (0), or a kind of cell."""
    return {
        i
        for row in layout.below
        for i in row.filled
        if row.kinds[i] == kind or row.kinds[i] & kind
    }


def _strip_survivor_marks(
    body: bytes, sep: str, columns: set[int]
) -> tuple[bytes, dict[int, NDArray[np.intp]]]:
    """Blank out survivors' marks in unquoted text, and list their rows by column.

    This is only a short cut: a million times parse far quicker as numbers.
    """
    if not columns:
        return body, {}
    letters = np.frombuffer(bytearray(body.removesuffix(b"\n") + b"\n"), np.uint8)
    ends = np.flatnonzero((letters == ord(sep)) | (letters == ord("\n")))
    starts = np.append(0, ends[:-1] + 1)
    row_starts = np.append(0, np.flatnonzero(letters[ends] == ord("\n")) + 1)
    survived = {}
    for i in columns:
        rows = np.flatnonzero(np.diff(row_starts) > i)
        first, last = starts[row_starts[rows] + i], ends[row_starts[rows] + i] - 1
        before, after = letters[first] == ord(">"), letters[last] == ord("+")
        letters[np.where(before, first, last)[before | after]] = ord(" ")
        survived[i] = rows[before | after]
    return letters.tobytes(), survived


def _are_numbers(values: pd.Series[Any]) -> bool:
    return values.dtype.kind in "if" and not values.hasnans


def _parse(
    body: bytes, sep: str, decimal: str, layout: Layout, as_text: set[int]
) -> pd.DataFrame:
    width = max(len(row.words) for row in [layout.header, *layout.below])
    lines = body.count(b"\n") + 1
    while True:
        check_shape(lines, width)
        # A first row of full width, or pandas might take a column for the index.
        zeros = sep.join("0" * width).encode() + b"\n"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", pd.errors.DtypeWarning)
                frame = pd.read_csv(
                    io.BytesIO(zeros + body),
                    header=None,
                    sep=sep,
                    decimal=decimal,
                    dtype=dict.fromkeys(as_text, object),
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=list(cells.BLANK_WORDS),
                )
        except pd.errors.ParserError as error:
            if row := re.search(r"inside string starting at row (\d+)", str(error)):
                raise _unclosed_quote(layout.last_heading_row + int(row[1])) from None
            if not (wider := re.search(r"saw (\d+)", str(error))):
                message = f"The file could not be read as a table: {error}"
                raise DataError(message) from None
            width = max(int(wider[1]), width + width // 2)
        else:
            return frame.iloc[1:]


def _needs_text(values: pd.Series[Any], may_be_thousands: bool) -> bool:
    """Say whether pandas converted cells that it should have left alone."""
    if values.dtype.kind in "if":
        return may_be_thousands and values.dtype.kind == "f"
    # It reads in chunks, so a late word leaves a column half numbers, half text.
    return pd.api.types.infer_dtype(values) not in ("string", "empty")


def _unclosed_quote(row: int) -> DataError:
    return DataError(
        f'A quotation mark (") in row {row} is not closed in that row, so it would '
        "swallow the rows after it. Remove it or close it."
    )


def _column(
    position: int, name: str, values: pd.Series[Any], survived: NDArray[np.intp] | None
) -> Column:
    if values.dtype.kind not in "if":
        return Column.from_text(position, name, values)
    column = Column(position, name, values.to_numpy())
    if survived is not None:
        column.survived = np.zeros(len(values), dtype=bool)
        column.survived[survived] = True
    return column


def _check_overflow(table: RawTable, layout: Layout, sep: str) -> None:
    """Refuse rows with more cells than the header: they may all have shifted."""
    if len(table.columns) == len(layout.header.words):
        return
    for column in table.columns[max(layout.header.filled, default=-1) + 1 :]:
        filled = column.cell_kinds() != cells.BLANK
        if filled.any():
            raise _too_wide(int(table.rows[filled.argmax()]), layout, sep)
    if sep == "," and (shifted := _shifted_record(layout)):
        raise _too_wide(shifted.number, layout, sep)


def _shifted_record(layout: Layout) -> Row | None:
    """Find a row where the comma in 1,250 pushed a number into a column of remarks."""
    width, last = len(layout.header.words), max(layout.header.filled)
    even = [row for row in layout.below if len(row.words) == width and row.numeric]
    if not even or any(last in row.numeric for row in even):
        return None
    wide = (row for row in layout.below if len(row.words) > width)
    return next((row for row in wide if last in row.numeric), None)


def _too_wide(row: int, layout: Layout, sep: str) -> DataError:
    return DataError(
        f"Row {row} has more cells than the header in row {layout.header.number} has "
        f"names. If a cell holds {sep!r}, put it in quotation marks; if the header "
        "lacks a name, add it"
        + advice("; if the separator is another, give it in the form {sep}", sep=";")
        + "."
    )


def _check_quotes(frame: pd.DataFrame, layout: Layout, sep: str) -> None:
    """Refuse a quoted cell that holds whole records, as two ditto marks make."""
    for _, column in frame.select_dtypes(exclude="number").items():
        for row, text in column.dropna().drop_duplicates().astype(str).items():
            if "\n" in text and text.count(sep) >= len(layout.header.words) - 1:
                pieces = cells.tidy(text.replace("\n", sep).split(sep))
                if sum(bool(cells.kind_of(p) & cells.NUMBER) for p in pieces) > 1:
                    raise _unclosed_quote(layout.last_heading_row + row)
