"""What has been derived with SymPy, as bytes that can be read back without it."""

import functools
import io
import pickle
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import cloudpickle

# An address of machine code holds only in this process. Each has here what gives it in another.
ADDRESSES: dict[int, Callable[[], int]] = {}
_SYMBOLIC = ("sympy.", "mpmath.", "ode_reference.symbolic.deferred")


class Derived:
    """A base for what a `kept` function returns, if some attributes hold SymPy. It must not change later.

    A copy that is read back lacks those attributes, and derives them again when one is first asked for.
    """

    _entry: str | None = None  # names all that decides this object
    _in_full: Callable[[], "Derived"] | None = None

    if not TYPE_CHECKING:  # which would take any misspelt name for an attribute

        def __getattr__(self, name: str) -> Any:
            if not name.startswith("__"):
                self._complete()
            return object.__getattribute__(self, name)

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be changed, so it has no entry."""
        self._complete()
        return {name: value for name, value in vars(self).items() if not hasattr(Derived, name)}

    def _complete(self) -> None:
        if (in_full := self._in_full) is not None:
            for name, value in in_full().__getstate__().items():
                vars(self).setdefault(name, value)
            vars(self)["_in_full"] = None


def to_bytes(value: Any, given: Sequence[Derived]) -> tuple[bytes | None, list[Derived]]:
    """None if `value` is not plain. Also the Derived objects in it, apart from those that were `given`."""
    objects = list(given)
    if (top := _pickled(value, objects)) is None:
        return None, []
    states: list[tuple[type, dict[str, bytes]]] = []
    while len(given) + len(states) < len(objects):  # each may bring more
        each, state = objects[len(given) + len(states)], {}
        for name, attribute in sorted(vars(each).items()):
            default = getattr(type(each), name, each)
            if hasattr(Derived, name) or isinstance(default, functools.cached_property):
                continue
            if (content := _pickled(attribute, objects)) is not None:
                state[name] = content
            elif default is not each:  # the class's value would pass for the missing one
                return None, []
        states.append((type(each), state))
    content = pickle.dumps((top, states))
    if any(address.to_bytes(8, sys.byteorder) in content for address in list(ADDRESSES)):  # in an array
        return None, []
    return content, objects[len(given) :]


def from_bytes(
    content: bytes, given: Sequence[Derived], derive: Callable[[], Any]
) -> tuple[Any, list[Derived]]:
    """The reverse of `to_bytes`. `derive` makes the value afresh, should its SymPy be wanted."""
    top, states = pickle.loads(content)
    made = [object.__new__(kind) for kind, _ in states]
    objects, in_full = [*given, *made], functools.cache(lambda: to_bytes(derive(), given)[1])
    for place, (each, (_, state)) in enumerate(zip(made, states, strict=True)):
        vars(each).update({name: _Unpickler(part, objects).load() for name, part in state.items()})
        vars(each)["_in_full"] = lambda place=place: in_full()[place]
    return _Unpickler(top, objects).load(), made


def _pickled(value: Any, objects: list[Derived]) -> bytes | None:
    known = len(objects)
    try:
        _Pickler(file := io.BytesIO(), objects).dump(value)
    except (pickle.PicklingError, TypeError):
        del objects[known:]
        return None
    return file.getvalue()


class _Pickler(cloudpickle.Pickler):
    """cloudpickle can write generated functions. A Derived object is written as its place in `objects`."""

    def __init__(self, file: io.BytesIO, objects: list[Derived]) -> None:
        super().__init__(file)
        self._objects = objects

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, Derived):
            if value not in self._objects:
                self._objects.append(value)
            return self._objects.index(value)
        return ADDRESSES.get(value) if isinstance(value, int) else None

    def reducer_override(self, value: Any) -> Any:
        kind = value if isinstance(value, type) else type(value)
        if any(str(base.__module__).startswith(_SYMBOLIC) for base in kind.__mro__):
            raise pickle.PicklingError("reading it back would import SymPy")
        return super().reducer_override(value)


class _Unpickler(pickle.Unpickler):
    def __init__(self, content: bytes, objects: list[Derived]) -> None:
        super().__init__(io.BytesIO(content))
        self._objects = objects

    def persistent_load(self, mark: Any) -> Any:
        return self._objects[mark] if isinstance(mark, int) else mark()
