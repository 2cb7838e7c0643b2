"""The kinds of parameter, and their maps to and from the unit interval that calibrators search."""

from .base import VARIES, Parameter, Params, spell
from .choice import Choice
from .fixed import Fixed, as_parameter
from .ranges import Integer, Real
from .shares import Shares
from .stored import parameter_from

__all__ = [
    "VARIES",
    "Choice",
    "Fixed",
    "Integer",
    "Parameter",
    "Params",
    "Real",
    "Shares",
    "as_parameter",
    "parameter_from",
    "spell",
]
