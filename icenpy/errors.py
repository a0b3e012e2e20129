"""The errors and warnings that icenpy raises, and the wording they share."""

import functools
import inspect
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import ParamSpec, TypeVar

import numpy as np

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_SILENCED = ContextVar("silenced", default=False)


class IcenpyError(ValueError):
    """Input that icenpy cannot use. The message names the cause and the mend."""


class IcenpyWarning(UserWarning):
    """Something about a result that its reader should know."""


class ConvergenceWarning(IcenpyWarning):
    """A fit did not reach its optimum, has no finite optimum, or its chains did not mix."""


def warn(message: str, category: type[IcenpyWarning] = IcenpyWarning) -> None:
    """Warn, pointing at the first line outside icenpy."""
    if _SILENCED.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INNER_PACKAGES:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Give none of icenpy's warnings, in this thread alone: for fits that the user never sees."""
    token = _SILENCED.set(True)
    try:
        yield
    finally:
        _SILENCED.reset(token)


# These lend the decorators that wrap icenpy's functions.
_INNER_PACKAGES = ("icenpy", "numpy", "contextlib", "functools")


def quiet(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Run ``function`` without numpy's floating-point warnings.

    The numerical code works with infinities on purpose, and judges its results itself.
    """

    @functools.wraps(function)
    def wrapper(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


def listing(items: Iterable[object], most: int = 5) -> str:
    """Name a few items, and count the rest: ``1, 2, 3 and 4 more``."""
    remaining = iter(items)
    shown = ", ".join(str(item) for item in islice(remaining, most))
    hidden = sum(1 for _ in remaining)
    return f"{shown} and {hidden:,} more" if hidden else shown


def counted(count: float, noun: str) -> str:
    """A count with its noun: ``1 row``, ``1,200 rows``."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"
