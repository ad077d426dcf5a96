"""The public verbs that change a grid. Below them: `question` (what is asked), `rewiring`, `planning` and `tuning`
(how it is searched) and `results` (what comes back). Nothing here integrates."""

from . import constraints as constraints
