"""Write a whole folder at once."""

import secrets
import shutil
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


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
