"""A BehaviorSpace experiment of one run, in the forms of NetLogo 6 and 7."""

import csv
import io
import math
import re
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from ..data.tables.rows import long_cells

NAME = "lfi"
# A runtime error skips the rest of a block, and NetLogo 7 says nothing of it. So each block
# prints these. Neither is a procedure, whose return would undo a ``stop`` in the model's ``go``.
BEGUN, ENDED, FINISHED, CAUGHT = "lfi:begun", "lfi:ended", "lfi:finished", "lfi:error "
LAST = "lfi:last "  # before each metric's value once the run is over


@dataclass(frozen=True)
class Experiment:
    settings: dict[str, Any]
    setup: str
    go: str
    limit: int
    metrics: list[str]
    stop: str | None

    def xml(self, major: int) -> bytes:
        root = Element("experiments")
        node = SubElement(
            root, "experiment", name=NAME, repetitions="1", runMetricsEveryStep="true"
        )
        SubElement(node, "setup").text = _marked(self.setup)
        SubElement(node, "go").text = _marked(self.go)
        last = "".join(f'print (word "{LAST}" (\n{metric}\n))\n' for metric in self.metrics)
        SubElement(node, "final" if major < 7 else "postRun").text = f'{last}print "{FINISHED}"'
        if major < 7:
            SubElement(node, "timeLimit", steps=str(self.limit))
        else:
            node.attrib |= {"sequentialRunOrder": "true", "timeLimit": str(self.limit)}
        if self.stop:
            SubElement(node, "exitCondition").text = " ".join(self.stop.splitlines())
        metrics = node if major < 7 else SubElement(node, "metrics")
        for metric in self.metrics:
            SubElement(metrics, "metric").text = metric
        constants = node if major < 7 else SubElement(node, "constants")
        for name, value in self.settings.items():
            values = SubElement(constants, "enumeratedValueSet", variable=name)
            SubElement(values, "value", value=literal(value))
        kind = b'<!DOCTYPE experiments SYSTEM "behaviorspace.dtd">\n' * (major < 7)
        # In ASCII, since NetLogo reads the file in the platform's encoding.
        return b'<?xml version="1.0" encoding="UTF-8"?>\n' + kind + tostring(root, "us-ascii")

    def mended(self, table: bytes, printed: str) -> bytes:
        """Its table with metrics headed by their places, since NetLogo 7 cuts code at a ``;``; and
        with the step in which ``go`` stopped, which BehaviorSpace does not measure."""
        with long_cells():
            rows = list(csv.reader(io.StringIO(table.decode("utf-8-sig", "replace"), newline="")))
        top = next((i for i, row in enumerate(rows) if "[step]" in row), len(rows))
        if top + 1 >= len(rows):
            return table
        step = rows[top].index("[step]")
        rows[top][step + 1 :] = map(heading, range(len(self.metrics)))
        before, now = rows[-1], re.findall(f"{LAST}([^\r\n]*)", printed)
        stopped = printed.count(BEGUN) > len(rows) - top - 1
        if stopped and now and now != [cell.replace('"', "") for cell in before[step + 1 :]]:
            rows.append([*before[:step], str(int(before[step]) + 1), *now])
        csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
        return text.getvalue().encode()


def heading(place: int) -> str:
    return f"metric {place}"


def _marked(code: str) -> str:
    return f'print "{BEGUN}"\n{code}\nprint "{ENDED}"'


def caught(code: str) -> str:
    """The same commands, printing their error. They no longer stop the run."""
    return f'carefully [\n{code}\n] [ print (word "{CAUGHT}" error-message) ]'


def literal(value: Any) -> str:
    """As NetLogo's code has it. Text is quoted, so that it is never run."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{' '.join(map(literal, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and math.isfinite(value):
        return repr(value).replace("e+", "e").upper()
    if isinstance(value, str):
        escapes = {"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"}
        return f'"{value.translate(str.maketrans(escapes))}"'
    raise TypeError(f"{value!r} is not a number, text or list")
