"""Atomic writes, and node labels as exact JSON."""

import json
import os
import secrets
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """A scratch path that replaces `path` once it is whole. On any failure the old file stays."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: the folder {target.parent} does not exist")
    scratch = target.with_name(f".{target.stem[:80]}.{secrets.token_hex(4)}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


def label_to_json(label: Hashable) -> str:
    def refuse(value: Any) -> Any:
        if getattr(value, "shape", None) == ():  # a NumPy scalar inside a tuple
            return value.item()
        raise TypeError(
            f"the node label {label!r} cannot be saved; use text, numbers or tuples of them, "
            "for example with grid.replace(labels=map(str, grid.labels))"
        )

    return json.dumps(label, default=refuse)


def label_from_json(text: str) -> Hashable:
    def freeze(value: Any) -> Hashable:
        return tuple(map(freeze, value)) if isinstance(value, list) else value

    return freeze(json.loads(text))
