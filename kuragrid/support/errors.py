"""The package's warning, raised at the line of the user's own code."""

import inspect
import warnings

__all__ = ["KuragridWarning"]


class KuragridWarning(UserWarning):
    """A result needs care: a simulation failed, no locked state exists, or input was adjusted.

    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     state = kg.steady_state(kg.Grid([(0, 1)], [1, -1]), K=0.5)
    >>> caught[0].category.__name__
    'KuragridWarning'
    """


def warn(message: str) -> None:
    """Warn from the first frame outside the package. `contextlib` lies between the frames of its context managers."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("kuragrid.", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, KuragridWarning, stacklevel=level)
