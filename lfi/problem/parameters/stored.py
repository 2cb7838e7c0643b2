"""A parameter from the description that a store keeps of it."""

import ast
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .base import Parameter
from .choice import Choice
from .fixed import Fixed
from .ranges import Integer, Real
from .shares import Shares


def parameter_from(description: Mapping[str, Any]) -> Parameter:
    settings = dict(description)
    kind = settings.pop("kind")
    if kind == "Fixed":
        text, dtype = settings["value"], settings["dtype"]
        value = json.loads(text) if dtype else ast.literal_eval(text)
        return Fixed(value if dtype in (None, "float") else np.array(value, dtype))
    if kind == "Shares":
        return Shares(**settings)
    if kind != "Choice":
        ordered = kind.startswith("Ordered")
        return (Integer if kind.endswith("Integer") else Real)(**settings, ordered=ordered)
    texts = settings.pop("options")
    options = [
        ast.literal_eval(text) if texts.count(text) == 1 else f"{ast.literal_eval(text)} #{i}"
        for i, text in enumerate(texts)
    ]
    return Choice(options, **settings)
