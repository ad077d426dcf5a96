"""The one place that turns a file's bytes into text."""

import codecs
import zipfile
from pathlib import Path

from .network import Note, ReadError

MAX_BYTES = 200_000_000
_SAMPLED_BYTES = 2000
_LEAST_ZEROS_IN_UTF16 = 0.25  # of the bytes; Latin text has one in every two
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def check_size(path: Path, size: int | None = None) -> None:
    if size is None:
        if not path.exists():
            raise FileNotFoundError(f"{path} does not exist")
        files = list(path.iterdir()) if path.is_dir() else [path]
        size = sum(file.stat().st_size for file in files if file.is_file())
    if size > MAX_BYTES:
        raise ReadError(f"{path} holds {size / 1e6:.0f} MB, past the size limit of {MAX_BYTES / 1e6:.0f} MB")


def read_text(path: Path, encoding: str | None, notes: list[Note]) -> str:
    """The file's text with plain newlines."""
    check_size(path)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    check_size(path, len(data))
    declared = _declared_encoding(data, encoding)
    try:
        text = data.decode(declared) if declared else _decode_undeclared(path, data, notes)
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ReadError(
            f"{path}, line {line}: not {declared or 'UTF-8'} text; if it is text, pass its encoding="
        ) from None
    except LookupError:
        raise ValueError(f"encoding must name a text encoding such as 'cp1250', got {encoding!r}") from None
    if "\0" in text:
        raise ReadError(f"{path} is a binary file of no supported format")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # a byte order mark, and the end of a DOS file
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _declared_encoding(data: bytes, encoding: str | None) -> str | None:
    """A byte order mark goes before the user's word, and that before the zero bytes that give UTF-16 away."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    head = data[:_SAMPLED_BYTES]
    if encoding is None and head.count(0) > _LEAST_ZEROS_IN_UTF16 * len(head):
        zeros_come_second = head[1::2].count(0) > head[::2].count(0)
        return "utf-16-le" if zeros_come_second else "utf-16-be"
    return encoding


def _decode_undeclared(path: Path, data: bytes, notes: list[Note]) -> str:
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("cp1252")
    notes.append(Note(f"{path.name} is not UTF-8 and was read as Windows-1252; if names look wrong, pass encoding="))
    return text


def check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(item.file_size for item in archive.infolist()))
