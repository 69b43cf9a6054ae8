"""A text file's bytes, in whatever encoding, as UTF-8 with plain line ends."""

from __future__ import annotations

import codecs
import re

from statsalt.data.files.table import Remarks
from statsalt.errors import DataError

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


def as_utf8(raw: bytes, encoding: str | None, remarks: Remarks) -> bytes:
    """Recode a file. A byte-order mark is believed before ``encoding``."""
    encoding = _marked_encoding(raw) or encoding or _unmarked_utf16(raw)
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


def _marked_encoding(raw: bytes) -> str | None:
    marks = (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark))
    return next(marks, None)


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
            f"Line {line} is not valid {encoding} text. Retype that line, or name "
            'the encoding in which the file was saved, such as encoding="cp1252" '
            '(Western) or encoding="cp949" (Korean).'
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
    remarks.doubt(
        f"The file does not say how its text is encoded. It was read as {choice}, "
        f"which gives {cells[0].decode(choice, 'replace')[:40]!r}. If that is "
        f'wrong, name the encoding, in the form encoding="{choice}".'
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
    raise DataError(
        "The file's encoding cannot be told. Save it as UTF-8, or name the encoding, "
        'such as encoding="cp1252" (Western) or encoding="cp949" (Korean).'
    )
