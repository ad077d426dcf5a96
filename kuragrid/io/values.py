"""Small judgements on the values that users pass and files hold."""

import numbers
import os
from collections.abc import Sequence
from typing import TypeGuard

from ..support.files import PathLike
from .note import Note

__all__ = ["REFERENCE_MVA", "choose_snapshot", "given", "is_path", "type_name"]

# The rating of a machine that has an inertia constant and none of its own. It is also the base on which inertia and
# damping default to 1; on any other they scale with the powers, so that the motion is the same.
REFERENCE_MVA = 100.0


def is_path(value: object) -> TypeGuard[PathLike]:
    return isinstance(value, str | os.PathLike)


def type_name(value: object) -> str:
    """Its package and class, such as "pypsa.Network", by which a live network is known without importing its tool."""
    package = type(value).__module__.partition(".")[0]
    return f"{package}.{type(value).__name__}"


def given(value: object) -> bool:
    """Whether a cell holds something: not None, NaN or an empty text."""
    return value is not None and value == value and value != ""


def choose_snapshot(labels: Sequence[object], snapshot: object, notes: list[Note]) -> int:
    """The position of `snapshot`, which is a position or a label."""
    texts = [str(label) for label in labels]
    position = _position_of(snapshot, texts)
    if len(texts) > 1:
        hint = "; snapshot= picks another" if snapshot is None else ""
        notes.append(Note(f"took snapshot {texts[position]} of {len(texts)}{hint}", routine=snapshot is not None))
    return position


def _position_of(snapshot: object, texts: list[str]) -> int:
    if snapshot is None:
        return 0
    if isinstance(snapshot, numbers.Integral) and -len(texts) <= int(snapshot) < len(texts):
        return int(snapshot) % len(texts)
    for position, text in enumerate(texts):
        # A time may be named without its seconds, and midnight by its date alone.
        without_seconds = text.removesuffix(":00")
        if str(snapshot) in (text, without_seconds, without_seconds.removesuffix(" 00:00")):
            return position
    raise ValueError(
        f"snapshot must be a position below {len(texts)} or a label such as {texts[0]!r}, got {snapshot!r}"
    )
