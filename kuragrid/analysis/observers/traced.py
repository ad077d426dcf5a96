from dataclasses import replace
from typing import Any

from ...engine.batching import run
from ...engine.members import Members
from .averages import Averages


def traced_averages(plan: Averages, members: Members) -> dict[str, Any]:
    return run(replace(plan, traced=True), [members])[0]
