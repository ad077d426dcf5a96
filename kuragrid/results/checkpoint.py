"""Save a long run's progress, so that a rerun with the same inputs continues where it stopped."""

import dataclasses
import json
import signal
import threading
import time
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

from ..support import checks
from ..support.errors import warn
from ..support.files import PathLike, atomic, remove_leftovers
from .input_identity import digest
from .model_identity import changes_the_equation
from .storage import Encoder, decode

__all__ = ["Checkpoint"]

FORMAT_VERSION = 5
# Marks a dataclass field that older releases lack. While it is None, their checkpoints still match.
ADDED_LATER: dict[str, bool] = {"added_later": True}


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """Where and how often a long run saves its progress. It also saves on SIGTERM, on Ctrl-C and at the end.

    Args:
        path: the file, in a folder that exists.
        every: the seconds between saves. A bare path as `checkpoint=` means 30.

    >>> pair = kg.Grid([(0, 1)], [1, -1])
    >>> kg.continuation(pair, [2, 3], checkpoint=kg.Checkpoint("run.npz", every=5)).forward.locked.tolist()
    [True, True]
    """

    path: PathLike
    every: float = 30.0


class Keeper:
    """Holds a run's latest consistent `state`, which is None at a fresh start."""

    def __init__(
        self,
        checkpoint: Checkpoint | None,
        kind: str,
        inputs: dict[str, Any],
        types: Iterable[type],
        later: dict[str, Any] | None = None,
    ) -> None:
        later = later or {}
        inputs = inputs | later
        self.state: Any = None
        self._checkpoint = checkpoint
        self._saved_at = time.monotonic()
        self._unsaved = False
        if checkpoint is None:
            return
        self._path = Path(checkpoint.path)
        self._every = checks.number("every", checkpoint.every)
        self._kind = kind
        self._digests = {name: digest(value) for name, value in inputs.items()}
        # The inputs that differ from what a checkpoint means by lacking them.
        self._newer_inputs = [name for name, value in inputs.items() if changes_the_equation(value)]
        self._newer_inputs += [name for name, value in later.items() if value is not None]
        if self._path.exists():
            self._load({each.__name__: each for each in types})
        else:
            self._write()  # an unusable path should fail now, and not after hours
        remove_leftovers(self._path)

    def _load(self, types: dict[str, type]) -> None:
        try:
            with self._path.open("rb") as file:
                arrays = dict(np.load(file, allow_pickle=False))
            stored = json.loads(arrays["stored_structure"].tobytes())
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise ValueError(
                f"checkpoint {self._path} is damaged or is another kind of file; choose another path"
            ) from None
        if stored["version"] > FORMAT_VERSION:
            raise ValueError(f"checkpoint {self._path} has format version {stored['version']}; upgrade kuragrid")
        if stored["kind"] != self._kind:
            raise ValueError(f"checkpoint {self._path} is from {stored['kind']}, not from {self._kind}")
        differing = [name for name, saved in stored["inputs"].items() if self._digests.get(name) != saved]
        # A checkpoint that lacks an input comes from a run with its default, such as the built-in model.
        differing += [name for name in self._newer_inputs if name not in stored["inputs"]]
        if differing:
            raise ValueError(
                f"checkpoint {self._path} is from a run with other {', '.join(differing)}; choose another path"
            )
        self.state = decode(stored["state"], arrays, types)

    def _write(self) -> None:
        encoder = Encoder()
        structure = {
            "version": FORMAT_VERSION,
            "kind": self._kind,
            "inputs": self._digests,
            "state": encoder.encode(self.state),
        }
        arrays = encoder.variables(structure)
        with atomic(self._path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def reached(self, state: Any) -> None:
        """Note the state after a finished step, and save it if that is due."""
        self.state = state
        self._unsaved = self._checkpoint is not None
        if self._unsaved and time.monotonic() - self._saved_at >= self._every:
            self.save()

    def save(self) -> None:
        if not self._unsaved:
            return
        try:
            self._write()
            self._unsaved = False
        except OSError as error:
            warn(f"could not save the checkpoint {self._path} ({error}); the last one is whole, and the run goes on")
        self._saved_at = time.monotonic()


@contextmanager
def keeping(
    given: Checkpoint | PathLike | None,
    kind: str,
    inputs: dict[str, Any],
    types: Iterable[type] = (),
    later: dict[str, Any] | None = None,
) -> Iterator[Keeper]:
    """A keeper that saves when the block ends, however it does. SIGTERM saves, then takes its usual effect.

    `later` holds inputs that the checkpoints of earlier releases lack. Each is None by default.
    """
    checkpoint = given if given is None or isinstance(given, Checkpoint) else Checkpoint(given)
    keeper = Keeper(checkpoint, kind, inputs, types, later)
    previous = signal.getsignal(signal.SIGTERM)
    # Only the main thread may set a handler, and one that was set outside Python (None) could not be put back.
    on_main_thread = threading.current_thread() is threading.main_thread()
    listening = checkpoint is not None and previous is not None and on_main_thread

    def save_first(number: int, frame: FrameType | None) -> None:
        keeper.save()
        signal.signal(signal.SIGTERM, previous)
        signal.raise_signal(signal.SIGTERM)

    if listening:
        signal.signal(signal.SIGTERM, save_first)
    try:
        yield keeper
    finally:
        keeper.save()
        if listening:
            signal.signal(signal.SIGTERM, previous)
