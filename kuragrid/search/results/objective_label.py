"""What a result can tell about its objective. It keeps only the label, since a user's function cannot be saved."""

from ...results.result import Result
from ..objectives.registry import kind_labelled
from ..objectives.synchrony import Disorder


def has_default_objective(result: Result) -> bool:
    """Whether the cost is 1 − r, which every table shows anyway."""
    return result.settings["objective"] == Disorder.label


def follows_alignment(result: Result) -> bool:
    """Whether the small-angle objective J says anything about the cost."""
    kind = kind_labelled(result.settings["objective"])
    return kind is not None and kind.follows_alignment
