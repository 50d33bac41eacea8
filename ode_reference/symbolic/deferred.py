"""SymPy, and our operations that are built on it, imported only when one of their names is first used.

Whatever `simulate` imports takes them from here, and uses them only inside functions.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["operations", "sympy"]


class _Deferred:
    """importlib's own lazy modules are not safe among threads before Python 3.12."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # as asked by tools that look at every global
            raise AttributeError(name)
        value = vars(self)[name] = getattr(importlib.import_module(self._name), name)
        return value


if TYPE_CHECKING:
    import sympy

    from ode_reference.symbolic import operations
else:
    sympy, operations = _Deferred("sympy"), _Deferred("ode_reference.symbolic.operations")
