"""What an analysis tells the host about a kind of simulation."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..models import Model
from .device.question import Question
from .device.stepping import Stepper
from .members import Members
from .numerics import Numerics

Outputs = dict[str, np.ndarray]


class Method(NamedTuple):
    """How to integrate one batch. The arrays have one entry per member."""

    stepper: Stepper
    pace: np.ndarray  # the longest step
    double: np.ndarray  # whether it needs 64 bits
    hopeless: np.ndarray  # whether it would exceed `max_steps`


@dataclass(frozen=True, kw_only=True)
class Job:
    """`model` is a user's, or None for the built-in one."""

    numerics: Numerics
    model: Model | None = None
    switches_lines: ClassVar[bool] = False
    has_line_values: ClassVar[bool] = False  # the vectors among its members' `own` are by line, and get padded
    ends_unevenly: ClassVar[bool] = False  # a few members run for far longer than the rest

    def method(self, members: Members) -> Method:
        raise NotImplementedError

    def question(self, members: Members, dtype: Any) -> Question:
        """For a chunk, of which `members` is the first tile."""
        raise NotImplementedError

    def steps_between_reviews(self, pace: np.ndarray) -> float:
        """About how many steps of this length make a leg."""
        raise NotImplementedError

    def prepare(self, members: Members) -> Members:
        """The members as the device should see them."""
        return members

    def output_shapes(self, members: Members) -> dict[str, tuple[tuple[int, ...], Any]]:
        """The shape of each output for one member, and its value for a member that fails."""
        raise NotImplementedError

    def finish(self, raw: Outputs, members: Members, stepper: Stepper) -> Outputs:
        """Turn the question's arrays, with the member axis first, into outputs."""
        raise NotImplementedError
