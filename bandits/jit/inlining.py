"""Helpers and methods, compiled once each, and no further than the kernels that inline them need.

This rests on private parts of Numba, which is one reason for the cap on its version.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core import codegen, compiler, types
from numba.core.typing import templates
from numba.extending import lower_builtin

_methods: dict[str, dict[tuple[str, str], Any]] = {}


class HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba would optimise a helper and make machine code of it, and again in each of its callers.

    Only the kernel's code is ever run, so that is done once, for the kernel.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Unfinished(target.codegen(), "helper"), *rest)


class _Unfinished(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return self

    def set_env(self, name: str, environment: Any) -> None:
        """In the codegen's place, which would write to the machine code."""


def helper(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """A dispatcher that does not compile again for each constant that it is given."""
    compiled = numba.njit(**options)(function)
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: resolve(_plain(kinds), named)
    return compiled


def _plain(kinds: Any) -> tuple[Any, ...]:
    constants = types.IntegerLiteral, types.BooleanLiteral
    return tuple(kind.literal_type if isinstance(kind, constants) else kind for kind in kinds)


def add_method(compiled: Any) -> None:
    """Make a helper a method of the NamedTuple that it was defined in.

    Numba's `overload_method` would compile it again for each kind of caller.
    """
    owner, _, name = compiled.py_func.__qualname__.rpartition(".")
    if name not in _methods:
        _methods[name] = {}
        _declare(name)
    _methods[name][compiled.py_func.__module__, owner] = compiled


def _declare(name: str) -> None:
    def find(kind: Any) -> Any:
        owner = kind.instance_class
        return _methods[name].get((owner.__module__, owner.__qualname__))

    class Call(templates.AbstractTemplate):  # type: ignore[misc]
        key = types.BaseNamedTuple, name

        def generic(self, kinds: Any, named: Any) -> Any:
            function = types.Dispatcher(find(self.this))
            return self.context.resolve_function_type(
                function, (self.this, *kinds), named
            ).as_method()

    @templates.infer_getattr
    class Attribute(templates.AttributeTemplate):  # type: ignore[misc]
        key = types.BaseNamedTuple

        def generic_resolve(self, kind: Any, attribute: str) -> Any:
            return types.BoundFunction(Call, kind) if attribute == name and find(kind) else None

    @lower_builtin(Call.key, types.BaseNamedTuple, types.VarArg(types.Any))  # type: ignore[untyped-decorator]
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = find(signature.args[0]).overloads[signature.args]
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)
