"""Adapters that make simulators of Mesa and NetLogo models, programs and batched functions."""

from .batched import batched_simulator
from .command import command_simulator
from .mesa import mesa_simulator
from .netlogo import netlogo_simulator

__all__ = ["batched_simulator", "command_simulator", "mesa_simulator", "netlogo_simulator"]
