"""Grids from and to files."""

from . import datasets as datasets
from .apply import apply as apply
from .apply import can_apply as can_apply
from .apply import power_flow_check as power_flow_check
from .import_log import Check as Check
from .import_log import Part as Part
from .network import MissingPowerError as MissingPowerError
from .network import Note as Note
from .network import ReadError as ReadError
from .network import Reading as Reading
from .read import inspect as inspect
from .read import read as read
from .tables.candidates import read_candidates as read_candidates
from .write import write as write
from .write import write_changes as write_changes
from .write import write_table as write_table
