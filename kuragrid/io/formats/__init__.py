"""A folder for each format, which detects, reads and perhaps edits it, and registers itself."""

from typing import get_args

from .. import options
from ..request import Request
from .opening import format_options, parse

__all__ = ["FORMATS", "Request", "format_options", "parse"]

FORMATS = get_args(options.Format)
