"""Module paths that pickles from earlier releases name, and where their classes live now.

A pickle stores each class by its private module. To move a class that users can hold, add it here.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

# For each old module, its classes and a module that exports them today.
_MOVED = {
    "_status": {"Status": "_core.status"},
    "_conversion": dict.fromkeys(
        ("lognormal_to_normal", "normal_to_lognormal"), "_pricing.conversion"
    ),
    "_greeks": {"Greeks": "black", "SpotGreeks": "bsm"},
    "models._levy": dict.fromkeys(("CGMY", "NIG", "Levy", "Merton", "VarianceGamma"), "models"),
    "models._saddle_point": {"SaddlePointTerms": "models"},
}


def _stand_in(name: str, homes: dict[str, str]) -> ModuleType:
    """A module that imports nothing until one of its classes is asked for."""

    def find(attribute: str) -> Any:
        if attribute not in homes:
            raise AttributeError(f"module {name!r} has no attribute {attribute!r}")
        return getattr(importlib.import_module(f".{homes[attribute]}", __package__), attribute)

    module = ModuleType(name)
    vars(module)["__getattr__"] = find
    return module


for _old, _homes in _MOVED.items():
    sys.modules[f"{__package__}.{_old}"] = _stand_in(f"{__package__}.{_old}", _homes)
