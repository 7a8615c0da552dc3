"""Bytes as text. A guess is always reported, and one that could as well be another is refused."""

import codecs
import re

from creditshocks.errors import DataError, DataNotice, SpecificationError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp1252"]
# The two bytes of each script's everyday characters and punctuation. Detectors need more than a few names to go on.
_EVERYDAY = {
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1-\xa3\xb0-\xc8][\xa1-\xfe]",
    "big5": rb"[\xa1-\xc6][\x40-\x7e\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc]",
}


def decode(content: bytes, name: str, encoding: str | None) -> str:
    known = encoding or next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if known is None and head.count(0) > len(head) / 4:
        known = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(known or "utf-8")
    except LookupError as error:
        raise SpecificationError(f"`encoding` names {encoding!r}, which is not a codec like 'cp1252'.") from error
    except UnicodeError as error:
        if known:
            raise DataError(f"{name} is not valid {known} ({error}). Pass its true `encoding`.") from error
        start = getattr(error, "start", 0)
    text = content.decode("utf-8", errors="replace")
    if b"\x00" in content:
        return text
    line = content.count(b"\n", 0, start) + 1
    place = f"byte 0x{content[start]:02X} in line {line}, at offset {start}"
    broken, whole = text.count("\ufffd"), len(re.findall("[^\x00-\x7f\ufffd]", text))
    # Another code page seldom makes a valid UTF-8 character by chance.
    if text.startswith("\ufeff") or whole >= 2 * broken - 1:
        warn(f"{name} was read as UTF-8, with \ufffd for {broken} stray byte(s), from {place}.", DataNotice)
        return text
    guess = _code_page(content, name)
    if re.search(rb"[\x80-\x9f\xa1-\xff]", content):
        warn(
            f"{name} is not UTF-8 ({place}) and was read as {guess}. If its names look wrong, pass `encoding`.",
            DataNotice,
        )
    return content.decode(guess, errors="replace")


def _code_page(content: bytes, name: str) -> str:
    """Lone accents are too little to go on, so only runs of other letters can make it other than Western."""
    if not re.search(rb"[\x80-\xff]{3}", content):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = dict.fromkeys(re.split(rb'[,;\t\r\n"]', content[:1_000_000]))
    words = b" ".join(cell for cell in cells if not cell.isascii())[:20_000]
    pairs = set(re.findall(rb"[\x80-\xff].?", words, re.DOTALL))
    fitting = [
        codec
        for codec, everyday in _EVERYDAY.items()
        if sum(bool(re.fullmatch(everyday, pair)) for pair in pairs) >= 0.9 * len(pairs)
    ]
    if "cp949" in fitting and len(pairs) >= 12:
        # Korean uses only part of the bytes that Chinese does, and so many characters would show the rest.
        fitting = ["cp949"]
    if fitting and re.fullmatch(rb"[\x00-\x7f\xc0-\xdf]*", words):
        # Cyrillic capitals, in pairs, are Chinese characters too.
        fitting.append("cp1251")
    if len(fitting) > 1:
        readings = " or ".join(f"{words[:24].decode(codec, errors='ignore')!r} in {codec}" for codec in fitting)
        raise DataError(f"{name} is not UTF-8, and could read {readings}. Pass `encoding`.")
    if fitting:
        return fitting[0]
    best = from_bytes(words, cp_isolation=[*_ALPHABETS, *_EVERYDAY]).best()
    return "cp1252" if best is None else best.encoding
