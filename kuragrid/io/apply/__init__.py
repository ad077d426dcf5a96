"""Write a plan's changes into the user's own case, and check the result with an AC power flow.
Each format has one file, which knows how to edit it and nothing of plans."""

from ..editing.outcome import PowerFlow as PowerFlow
from ..editing.outcome import PowerFlowCheck as PowerFlowCheck
from .ac.check import power_flow_check as power_flow_check
from .tools import can_apply as can_apply
from .write_back import apply as apply
