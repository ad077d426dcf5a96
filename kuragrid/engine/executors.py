"""Hand work to an executor with the `concurrent.futures` interface, or do it here if there is none."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from .members import Members
from .plan import Outputs

_MOST_PENDING = 2000  # tasks; enough for a large cluster, with bounded memory
_TASK_MEMBERS = 2048
_TASK_GRIDS = 4


def each(function: Callable[..., Any], calls: Iterable[Sequence[Any]], executor: Executor | None) -> Iterator[Any]:
    """`function(*arguments)` for each call, in order."""
    if executor is None:
        yield from (function(*arguments) for arguments in calls)
        return
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must have a submit method, like Dask's client.get_executor(); got {executor!r:.60}")
    pending: deque[Any] = deque()
    try:
        for arguments in calls:
            pending.append(executor.submit(function, *arguments))
            if len(pending) >= _MOST_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def spread(
    function: Callable[[Sequence[Members]], list[Outputs]], batches: Sequence[Members], executor: Executor | None
) -> list[Outputs]:
    """`function(batches)`, computed in pieces."""
    if executor is None:
        return function(batches)
    tasks = _tasks(batches)
    calls = (([batches[index][piece].compact() for index, piece in task],) for task in tasks)
    parts: list[list[Outputs]] = [[] for _ in batches]
    for task, outputs in zip(tasks, each(function, calls, executor), strict=True):
        for (index, _), output in zip(task, outputs, strict=True):
            parts[index].append(output)
    return list(map(joined, parts))


def _tasks(batches: Sequence[Members]) -> list[list[tuple[int, np.ndarray]]]:
    """Each is a few pieces of batches: the batch's index, and the positions of some of its members."""
    tasks: list[list[tuple[int, np.ndarray]]] = []
    room = 0
    for index, members in enumerate(batches):
        count = max(1, math.ceil(len(members) / _TASK_MEMBERS))
        for piece in np.array_split(np.arange(len(members)), count):
            if not tasks or len(piece) > room or len(tasks[-1]) == _TASK_GRIDS:
                tasks.append([])
                room = _TASK_MEMBERS
            tasks[-1].append((index, piece))
            room -= len(piece)
    return tasks


def joined(outputs: Sequence[Outputs]) -> Outputs:
    return {name: np.concatenate([output[name] for output in outputs]) for name in outputs[0]}
