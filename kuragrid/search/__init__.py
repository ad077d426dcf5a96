"""The public verbs that change a grid. Nothing here integrates.

A verb poses a `problem` for each grid, and the `driver` runs `methods` on them. A problem joins `limits`, one of the
`objectives` and a source of `candidates`, which ranks them by their `sensitivities`. `results` holds what comes back.
"""

from . import constraints

__all__ = ["constraints"]
