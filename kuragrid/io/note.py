"""What a reading tells its user."""

from typing import NamedTuple


class Note(NamedTuple):
    """Something that was changed, dropped or assumed. Routine notes raise no warning."""

    text: str
    routine: bool = False
