"""How the package's loops are compiled. Importing this imports numba, so do it on first need.

numba renews a cached kernel when the kernel's own file changes, and not when a function or a
constant that it takes from another file does. After editing one of those, delete ``__pycache__``.
"""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from numba import njit, types
from numba.core import event
from numba.extending import lower_builtin, register_jitable, type_callable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero gives inf or NaN, as in numpy. Nothing calls a kernel through a C pointer.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
SAMPLER_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "arcp"}, "_nrt": False}
"""Sums may be reordered, for vector instructions, while inf and NaN keep their meaning. The kernel
may not make arrays: without their reference counts it compiles much sooner."""


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """Decorate a kernel that Python calls. ``options`` go to ``numba.njit``.

    The machine code is kept on disk. If no folder can be written to, each process compiles anew.
    """

    def decorate(function: _Function) -> _Function:
        kernel = njit(**_OPTIONS | options)(function)
        # With NUMBA_DISABLE_JIT set, the function comes back as it is.
        if kernel is not function:
            with suppress(RuntimeError):
                kernel.enable_caching()
        return cast(_Function, kernel)

    return decorate


def inner(function: _Function) -> _Function:
    """Decorate a function that only a sampler's kernel calls. It is cached as a part of that.

    It is inlined. Otherwise a fresh kernel would call one copy and a cached kernel another, whose
    sums may be in another order, and a seed's first run could not be repeated.
    """
    return register_jitable(**_OPTIONS | SAMPLER_OPTIONS, forceinline=True)(function)


def inlined(function: _Function) -> _Function:
    """The same, for one that calls others: apart, it would have them optimised once more."""
    return cast(_Function, njit(inline="always")(function))


def shared(function: _Function) -> _Function:
    """Decorate a small loop that the samplers use in many places. It must call `keep_apart`."""
    return compiled(**SAMPLER_OPTIONS, forceinline=False)(function)


def keep_apart() -> None:
    """No copy of the function that calls this is compiled into its own callers, to save time."""


@type_callable(keep_apart)
def _type_keep_apart(context: Any) -> Callable[[], Any]:
    return lambda: types.none


@lower_builtin(keep_apart)
def _lower_keep_apart(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("noinline")
    return context.get_dummy_value()


@contextmanager
def compilation_notice(shown: bool = True) -> Iterator[None]:
    """Within this block, say so once if a kernel has to be compiled."""
    with (
        event.install_listener("numba:compile", _Notice(shown)),
        event.install_listener("numba:compiler_lock", _NoCollection()),
    ):
        yield


class _NoCollection(event.Listener):
    """Hold the garbage collector while numba works: it would take a quarter of the time."""

    def __init__(self) -> None:
        self.was_enabled: list[bool] = []

    def on_start(self, started: event.Event) -> None:
        self.was_enabled.append(gc.isenabled())
        gc.disable()

    def on_end(self, ended: event.Event) -> None:
        if self.was_enabled and self.was_enabled.pop():
            gc.enable()


class _Notice(event.Listener):
    def __init__(self, due: bool) -> None:
        self.due = due

    def on_start(self, started: event.Event) -> None:
        if not self.due or sys.stderr is None:
            return
        self.due = False
        message = "icenpy is compiling its code for this model, which takes some seconds. "
        if started.data["dispatcher"].stats.cache_path is None:
            message += "To keep the result, set NUMBA_CACHE_DIR to a folder that you can write to."
        else:
            message += "This happens once after installing."
        print(message, file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass
