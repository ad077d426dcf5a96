"""Text that encodes back to the same bytes: it keeps its line endings and its byte order mark."""

import codecs
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


def decoded(data: bytes, encoding: str | None = None) -> tuple[str, str]:
    """The text and its encoding, guessed as the readers guess it."""
    declared = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if declared is None and 4 * data.count(0) > len(data):
        declared = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    for name in [declared] if declared else ["utf-8", "cp1252"]:
        try:
            return data.decode(name), name
        except UnicodeDecodeError:
            continue
    return data.decode("latin-1"), "latin-1"  # which takes any bytes


def line_ending(text: str) -> str:
    first = re.search(r"\r\n?|\n", text)
    return first[0] if first else "\n"


def spliced(text: str, replacements: list[tuple[int, int, str]]) -> str:
    """`text` with each (start, end) replaced. Insertions at one place keep their order."""
    pieces = []
    position = 0
    for start, end, new in sorted(replacements, key=lambda replacement: replacement[0]):
        pieces += [text[position:start], new]
        position = end
    return "".join(pieces) + text[position:]
