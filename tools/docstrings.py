"""A Griffe extension that fits this package's docstrings to mkdocstrings."""

import re
from typing import Any

import griffe

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
_SEVERAL_NAMES = re.compile(r"^    \w+(?:, \w+)+:", re.MULTILINE)


class Docstrings(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **details: Any) -> None:
        if obj.docstring is not None:
            text = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)
            # In "a, b: text", Griffe would take what follows a plain space for a type.
            obj.docstring.value = _SEVERAL_NAMES.sub(lambda names: names[0].replace(", ", ",\u00a0"), text)
