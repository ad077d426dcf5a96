"""Where a planned case may go, and writing a whole folder at once."""

import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .tools import SUFFIXES


def check_destination(to: Path, source: Path | None, tool: str, force: bool) -> None:
    target = to.resolve()
    suffix = SUFFIXES[tool]
    if source is not None:
        if target.exists() and target.samefile(source):
            raise ValueError(f"to must not be the case itself ({source}), which is never overwritten")
        if target.is_relative_to(source.resolve()) or source.resolve().is_relative_to(target):
            raise ValueError(f"to must lie apart from the case, but one of {to} and {source} is inside the other")
    if suffix and to.suffix.lower() != suffix:
        raise ValueError(f"a {tool} case keeps its format, so to must end in {suffix}, got {to.name!r}")
    if not suffix and to.suffix.lower() in (".m", ".json", ".nc", ".h5", ".csv", ".xlsx"):
        raise ValueError(f"a {tool} case is written as a CSV folder, so to must name a folder, got {to.name!r}")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {to}: the folder {target.parent} does not exist")
    if not target.exists():
        return
    if not force:
        raise FileExistsError(f"{to} exists; pass force=True to replace it")
    if suffix:
        replaceable = target.is_file()
    else:
        replaceable = target.is_dir() and ((target / "buses.csv").is_file() or not any(target.iterdir()))
    if not replaceable:
        raise FileExistsError(f"{to} exists and is not a {tool} case, so even force=True does not replace it")


@contextmanager
def atomic_folder(path: Path) -> Iterator[Path]:
    """An empty scratch folder that replaces `path` once it is whole. On any failure the old folder stays."""
    target = path.resolve()
    scratch = target.with_name(f".{target.name[:80]}.{secrets.token_hex(4)}.partial")
    old = scratch.with_suffix(".old")
    scratch.mkdir()
    try:
        yield scratch
        if target.exists():
            target.rename(old)
        scratch.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        for leftover in (scratch, old):
            shutil.rmtree(leftover, ignore_errors=True)


def copy_folder(source: Path, target: Path) -> None:
    """The copy is writable even if the source is not."""
    shutil.copytree(source, target, copy_function=shutil.copyfile, dirs_exist_ok=True)
    for folder in (target, *filter(Path.is_dir, target.rglob("*"))):
        folder.chmod(folder.stat().st_mode | stat.S_IWUSR)
