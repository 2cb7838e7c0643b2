"""Other packages' methods as calibrators, so that one runner counts everyone's runs."""

from .optimisers import BlackIt, DfoLs, EsMda, OptunaCma, OptunaGp, OptunaTpe
from .samplers import PyAbc, SbiNle, SbiNpe

PEERS = (OptunaTpe, OptunaGp, OptunaCma, BlackIt, DfoLs, EsMda, PyAbc, SbiNpe, SbiNle)
