"""The one place that turns a file's bytes into text."""

import codecs
import zipfile
from pathlib import Path

from .network import Note, ReadError

MAX_BYTES = 200_000_000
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
        size = sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]) if file.is_file())
    if size > MAX_BYTES:
        raise ReadError(f"{path} holds {size / 1e6:.0f} MB, past the size limit of {MAX_BYTES / 1e6:.0f} MB")


def read_text(path: Path, encoding: str | None, notes: list[Note]) -> str:
    """The file's text with plain newlines."""
    check_size(path)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    check_size(path, len(data))
    declared = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    head = data[:2000]
    if declared is None and 4 * head.count(0) > len(head):
        declared = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            text = data.decode(declared or "utf-8")
        except UnicodeDecodeError:
            if declared:
                raise
            text = data.decode("cp1252")
            notes.append(
                Note(f"{path.name} is not UTF-8 and was read as Windows-1252; if names look wrong, pass encoding=")
            )
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ReadError(
            f"{path}, line {line}: not {declared or 'UTF-8'} text; if it is text, pass its encoding="
        ) from None
    except LookupError:
        raise ValueError(f"encoding must name a text encoding such as 'cp1250', got {encoding!r}") from None
    if "\0" in text:
        raise ReadError(f"{path} is a binary file of no supported format")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def check_unpacked_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        check_size(path, sum(item.file_size for item in archive.infolist()))
