"""Named tuples that compiled code hands on by address.

numba copies a tuple into every call word by word, and a kernel's tuples have hundreds of words.
Most of the time of compiling would go on that.
"""

import zlib
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.core.typing.typeof import typeof_impl
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

Fields = TypeVar("Fields", bound=type)


class _Bundle(types.Type):
    def __init__(self, contents: Any) -> None:
        self.contents = contents
        super().__init__(f"bundle of {contents} named {contents.fields}")

    @property
    def mangling_args(self) -> tuple[str, tuple[int]]:
        return self.contents.instance_class.__name__, (zlib.crc32(self.name.encode()),)


def bundle(named_tuple: Fields) -> Fields:
    """For a lean kernel's arguments. Compiled code can read their fields, but cannot make or return one."""
    as_tuple = typeof_impl.dispatch(tuple)
    typeof_impl.register(named_tuple, lambda value, context: _Bundle(as_tuple(value, context)))
    return named_tuple


@register_model(_Bundle)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Bundle) -> None:
        super().__init__(manager, kind, manager.lookup(kind.contents).get_value_type().as_pointer())


@unbox(_Bundle)
def _unbox(kind: _Bundle, value: Any, context: Any) -> Any:
    assert not context.context.enable_nrt, "only a lean kernel takes a bundle"
    native = context.unbox(kind.contents, value)
    address = cgutils.alloca_once_value(context.builder, native.value)
    return NativeValue(address, native.is_error, native.cleanup)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _Bundle

    def generic_resolve(self, kind: _Bundle, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.contents.fields, kind.contents, strict=True)).get(name)


@lower_getattr_generic(_Bundle)
def _read_field(context: Any, builder: Any, kind: _Bundle, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, kind.contents.fields.index(name)))
