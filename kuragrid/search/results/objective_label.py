"""What a result can tell about its objective. It keeps only the label, since a user's function cannot be saved."""

from ...results.result import Result

_DEFAULT = "1 − r"
_APPROXIMATED_BY_ALIGNMENT = (_DEFAULT, "v²")


def has_default_objective(result: Result) -> bool:
    """Whether the cost is 1 − r, which every table shows anyway."""
    return result.settings["objective"] == _DEFAULT


def follows_alignment(result: Result) -> bool:
    """Whether the small-angle objective J says anything about the cost."""
    return result.settings["objective"] in _APPROXIMATED_BY_ALIGNMENT
