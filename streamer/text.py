"""Users' text: decoding it, what may be a symbol, and naming a few of many."""

import codecs
import re
from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator

from streamer import limits

_MOST_LINES = 10
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4096]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        if (
            len(re.findall(rb"[\xc2-\xdf][\x80-\xbf]", data[:200_000]))
            > 3 * data[:200_000].decode(errors="replace").count("\ufffd") + 3
        ):
            raise ValueError("it is UTF-8 with stray bytes of another encoding") from None
    else:
        return "utf-8"
    # Cyrillic words are runs of high bytes; in Latin text they stand alone. These are ą, ł, ś and ź in the east.
    sample = data[:200_000]
    if len(re.findall(rb"[\xc0-\xff]{4}", sample)) * 12 > len(re.findall(rb"[\xc0-\xff]", sample)):
        return "cp1251"
    return "cp1250" if re.search(rb"[A-Za-z][\xb9\xb3\x9c\x9f\xbf]|[\xb3\x9c][a-z]|\xeac|\xf1sk", sample) else "cp1252"


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and the name of its encoding. Raises ValueError where the bytes do not fit it."""
    encoding = encoding or _encoding(data)
    return data.decode(encoding).lstrip("\ufeff"), encoding.removesuffix("-sig")


def checked_symbol(text: str) -> str:
    text = text.strip()
    if not text:
        raise ValueError("a symbol cannot be empty")
    if len(text) > limits.SYMBOL_LENGTH:
        raise ValueError(f"the symbol length limit is {limits.SYMBOL_LENGTH} characters, and this has {len(text)}")
    if not text.isprintable():
        raise ValueError("a symbol cannot hold control or invisible characters")
    return text


Symbol = Annotated[str, AfterValidator(checked_symbol)]


def some(names: Sequence[str], most: int = 6, total: int = 0) -> str:
    """The first few, and how many more there are. Give the `total` if `names` is itself only a part."""
    more = (total or len(names)) - len(names[:most])
    return ", ".join(names[:most]) + f" and {more:,} more" * (more > 0)


def some_lines(lines: list[str]) -> list[str]:
    more = len(lines) - _MOST_LINES
    return [*lines[:_MOST_LINES], f"... and {more:,} more"] if more > 0 else lines
