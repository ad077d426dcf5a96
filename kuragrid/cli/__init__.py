"""The `kuragrid` command. Heavy imports stay inside the commands, so that `--help` is instant."""

import click

from .. import __version__
from .assess import assess
from .devices import devices
from .example import example
from .faults import faults
from .info import info
from .optimize import optimize
from .sweep import sweep

__all__ = ["assess", "devices", "example", "faults", "info", "main", "optimize", "sweep"]


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="kuragrid")
def main() -> None:
    """Simulate power grids and rewire them to synchronise better."""


main.add_command(optimize)
main.add_command(sweep)
main.add_command(info)
main.add_command(assess)
main.add_command(faults)
main.add_command(example)
main.add_command(devices)
