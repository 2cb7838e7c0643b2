"""The command line that the experiments share."""

import argparse
import functools

import lfi

_parser = argparse.ArgumentParser(add_help=False)
_parser.add_argument("--device", help="where torch works, such as cuda")
DEVICE = _parser.parse_known_args()[0].device

calibrate = functools.partial(lfi.calibrate, device=DEVICE)
compare = functools.partial(lfi.compare, device=DEVICE)
prediction_range = functools.partial(lfi.prediction_range, device=DEVICE)


def words(about: str | None) -> list[str]:
    """The arguments beside ``--device``. This also answers ``--help`` and refuses other flags."""
    parser = argparse.ArgumentParser(description=about, parents=[_parser])
    parser.add_argument("words", nargs="*")
    return parser.parse_intermixed_args().words
