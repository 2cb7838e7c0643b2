"""Import paths of released versions whose modules now lie elsewhere."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "lfi.problem.tables": "lfi.data.tables",
    "lfi.problem.timeline": "lfi.data.timeline",
    "lfi.problem.observed": "lfi.data.observed",
    "lfi.problem.names": "lfi.data.names",
    "lfi.problem.clock": "lfi.problem.time.clock",
    "lfi.problem.periods": "lfi.problem.time.periods",
    "lfi.problem.plan": "lfi.problem.time.plan",
    "lfi.problem.timing": "lfi.problem.time.timing",
    "lfi.problem.charts": "lfi.problem.constraints.charts",
    "lfi.problem.folding": "lfi.problem.constraints.folding",
    "lfi.problem.planes": "lfi.problem.constraints.planes",
    "lfi.problem.ties": "lfi.problem.constraints.ties",
    "lfi.problem.tilt": "lfi.problem.constraints.tilt",
    "lfi.data.tables.typist": "lfi.data.tables.parser",
    "lfi.reuse.found": "lfi.reuse.source",
    "lfi.execution.codec": "lfi.store.codec",
    "lfi.execution.database": "lfi.store.database",
    "lfi.execution.store": "lfi.store.store",
    "lfi.execution.fingerprint": "lfi.store.fingerprint",
    "lfi.execution.identity": "lfi.store.identity",
    "lfi.execution.records": "lfi.store.records",
    "lfi.calibrators.base": "lfi.calibrators.interface.base",
    "lfi.calibrators.task": "lfi.calibrators.interface.task",
    "lfi.calibrators.evaluation": "lfi.calibrators.interface.evaluation",
    "lfi.calibrators.registry": "lfi.calibrators.interface.registry",
    "lfi.calibrators.clustering": "lfi.calibrators.interface.clustering",
    "lfi.calibrators.selection": "lfi.calibrators.shared.selection",
    "lfi.calibrators.spans": "lfi.calibrators.shared.spans",
    "lfi.calibrators.shared.ahead": "lfi.calibrators.shared.forecast",
    "lfi.calibrators.breeding": "lfi.calibrators.genetic.breeding",
    "lfi.calibrators.residuals": "lfi.calibrators.dynamic.residuals",
    "lfi.reuse.carrying": "lfi.reuse.converter",
    "lfi.reuse.gathering": "lfi.reuse.importer",
    "lfi.reuse.vouching": "lfi.reuse.simulator_check",
    "lfi.validation.view": "lfi.validation.residuals",
    "lfi.comparison": "lfi.benchmark.comparison",
    "lfi.benchmark.spread": "lfi.benchmark.parallel",
    "lfi_surrogates.changes": "lfi_surrogates.inference.paths",
    "lfi_surrogates.goodness": "lfi_surrogates.diagnostics.goodness",
    "lfi_surrogates.memory": "lfi_surrogates.diagnostics.whitening",
    "lfi_surrogates.misfit": "lfi_surrogates.diagnostics.misfit",
    "lfi_surrogates.persistence": "lfi_surrogates.ar1",
    "lfi_surrogates.shapes": "lfi_surrogates.diagnostics.shapes",
}


class OldPaths:
    """An import hook that gives the module itself, so that its classes exist only once."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if f"{name}.".startswith(f"{old}."):
                return ModuleSpec(name, self, loader_state=new + name.removeprefix(old))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        sys.modules[module.__name__] = importlib.import_module(module.__spec__.loader_state)


sys.meta_path.insert(0, OldPaths())
