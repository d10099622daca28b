"""How Numba compiles kernels, set in one place."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import types
from numba.extending import intrinsic

from bandits.jit.cache import cached, listeners, note_source
from bandits.jit.inlining import HelperCompiler, add_method, helper

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that they run on vector instructions. NaN and infinity keep their
# meaning, and a division by zero follows NumPy's rules, which needs no branch.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# Counting references to every array passed would cost more than most helpers do.
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "_nrt": False, "no_cfunc_wrapper": True}
INLINED: dict[str, Any] = {
    **_HELPER_OPTIONS,
    "forceinline": True,
    "no_cpython_wrapper": True,
    "pipeline_class": HelperCompiler,
}


def on_compile(notify: Callable[[], None]) -> None:
    """Call `notify` whenever a kernel is missing from the cache."""
    listeners.append(notify)


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    return cast(F, cached(compiled))


def bare_kernel(function: F) -> F:
    """A `kernel` that allocates no array, and so runs without counting references."""
    return cast(F, cached(numba.njit(nogil=True, **_HELPER_OPTIONS)(function)))


def brief_kernel(function: F) -> F:
    """A `bare_kernel` that keeps the GIL, since getting it back would take longer than the call."""
    return cast(F, cached(numba.njit(**_HELPER_OPTIONS)(function)))


def call_directly(compiled: F, *arguments: Any) -> F:
    """The kernel as compiled for these arguments, to be called with the very same types only.

    That skips working out their types, which for a model takes several times as long as a choice.
    """
    return cast(F, cast(Any, compiled).compile(tuple(map(numba.typeof, arguments))))


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it. It cannot allocate an array."""
    return cast(F, helper(function, INLINED))


def view(function: F) -> F:
    """An `inline` helper that returns part of an array, which Numba has to inline earlier."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def method(function: F) -> F:
    """Let kernels call this method of a NamedTuple. It cannot allocate an array.

    A kernel is compiled once for each class that it is given, so the call costs nothing.
    """
    note_source(function)
    add_method(helper(function, INLINED))
    return function


@intrinsic  # type: ignore[untyped-decorator]
def index_at(_: Any, indices: Any, place: Any) -> Any:
    """`indices[place]` as an unsigned index, in a loop that must not use vector instructions.

    Their gathers and scatters are several times slower than plain loads on short sparse rows. The
    compiler leaves a loop alone if it has an atomic load, which costs nothing more.
    """

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(indices)(context, builder, values[0])
        index = builder.load_atomic(builder.gep(array.data, [values[1]]), "unordered", 4)
        return builder.zext(index, context.get_value_type(types.uint64))

    return types.uint64(indices, types.int64), build
