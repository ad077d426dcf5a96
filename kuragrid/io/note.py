"""What a reading tells its user."""

from typing import NamedTuple

__all__ = ["Note"]


class Note(NamedTuple):
    """Something that was changed, dropped or assumed. Routine notes raise no warning.

    >>> case = kg.datasets.case_files("case30")[0]
    >>> all(note.routine for note in kg.io.inspect(case).notes)
    True
    """

    text: str
    routine: bool = False
