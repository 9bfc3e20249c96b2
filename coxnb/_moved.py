"""Released module paths, such as `coxnb.copula`, and the modules that now hold their names."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "checks": ["results.checks"],
    "copula": ["model.copula"],
    "delays": ["reading.delays"],
    "fitting": ["results.fit"],
    "forecast": ["model.forecast"],
    "matching": ["estimation.matching"],
    "portfolio": ["reading.portfolio"],
    "records": ["reading.records"],
    "result": ["results.fit"],
    "saving": ["results.saving", "results.fit"],
    "shotnoise": ["model.shotnoise"],
    "simulation": ["model.simulation", "model.cox"],
    "studies": ["results.studies"],
    "table": ["reading.table"],
    "trajectory": ["model.trajectory"],
    "_limits": ["base.limits"],  # warning filters name the module of CoxnbWarning
}


class Finder:
    """Answers the import of a moved path with a module of the same names."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        moved = package == "coxnb" and module in MOVED
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for home in MOVED[module.__name__.partition(".")[2]]:
            names = vars(import_module(f"coxnb.{home}"))
            vars(module).update({name: names[name] for name in names if name[0] != "_"})
