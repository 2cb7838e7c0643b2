"""The names that a NetLogo model's file declares."""

import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from ..data.tables.text import decode, read_bytes
from ..errors import ProblemError

_SECTION = "@#$#@#$#@"
_VARIABLE_LINE = {"SLIDER": 6, "SWITCH": 6, "CHOOSER": 6, "INPUTBOX": 5}
_TEXT_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\\n])*")|;.*')
_WORLD = [f"{end}-p{axis}cor" for end in ("min", "max") for axis in "xyz"]


@dataclass(frozen=True)
class ModelFile:
    """All names are in lower case, as NetLogo ignores it.

    Attributes:
        code: Its own and that of the files that it includes.
        settings: Its sliders, switches, choosers and input boxes, and the world's edges.
        owners: For each variable of the code, the agents that have it, or "" for a global.
        reporters: Those that need no argument, and the counts of its agents.
    """

    path: Path
    code: str
    settings: tuple[str, ...]
    owners: dict[str, str]
    reporters: tuple[str, ...]

    @classmethod
    def read(cls, path: Path) -> "ModelFile":
        code, widgets = _parts(decode(read_bytes(path), path), path)
        code = _with_includes(code, path.parent, set())
        bare = _TEXT_OR_COMMENT.sub(" ", code).lower()
        owners: dict[str, str] = {}
        declared = re.findall(r"(?<![^\s\]])(globals|[^\s\[\]]+-own)\s*\[(.*?)\]", bare, re.S)
        for kind, names in declared:
            breed = "" if kind == "globals" else kind.removesuffix("-own")
            for name in names.split():  # two breeds may each have one of that name
                owners[name] = f"{owners[name]} {breed}" if name in owners else breed
        breeds = ["turtles", "patches", "links", *re.findall(r"\bbreed\s*\[\s*([^\s\]]+)", bare)]
        reporters = [
            *re.findall(r"\bto-report\s+([^\s\[]++)(?!\s*\[)", bare),
            *(name for name, owner in owners.items() if not owner),
            *(f"count {breed}" for breed in breeds),
        ]
        widgets = [name.lower() for name in widgets]
        return cls(path, code, (*widgets, *_WORLD), owners, (*reporters, *widgets))


def _parts(text: str, path: Path) -> tuple[str, list[str]]:
    """The code, and the variables of the interface."""
    if _SECTION in text and not text.lstrip().startswith("<"):
        code, interface = text.split(_SECTION)[:2]
        widgets = [block.strip().split("\n") for block in re.split(r"\n[ \t]*\n", interface)]
        places = ((lines, _VARIABLE_LINE.get(lines[0].strip(), len(lines))) for lines in widgets)
        return code, [lines[place].strip() for lines, place in places if place < len(lines)]
    try:
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise ProblemError(f"{path} is not a model that NetLogo saved ({error}).") from None
    named = root.findall("widgets/*[@variable]")
    return root.findtext("code", ""), [widget.attrib["variable"] for widget in named]


def _with_includes(code: str, folder: Path, seen: set[Path]) -> str:
    uncommented = _TEXT_OR_COMMENT.sub(lambda match: match[1] or "", code)
    listed = " ".join(re.findall(r"(?is)__includes\s*\[(.*?)\]", uncommented))
    for name in re.findall(r'"(.*?)"', listed):
        if (path := (folder / name).resolve()) not in seen and path.is_file():
            seen.add(path)
            code += "\n" + _with_includes(decode(read_bytes(path), path), path.parent, seen)
    return code
