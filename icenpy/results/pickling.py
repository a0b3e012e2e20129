"""A pickled result opens only in the version that wrote it, and says so in any other."""

from importlib import import_module
from typing import Any, Self

from icenpy.errors import IcenpyError


class SameVersionPickle:
    """A base class whose pickles begin with icenpy's version, before any module is named."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        # Only a pickle of 0.1.0, which holds no version, makes a result without its parts.
        if not (args or kwargs):
            raise _other_version("0.1.0")
        return super().__new__(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (_version(), type(self).__module__, type(self).__name__), vars(self)


def restore(version: str, module: str, name: str) -> Any:
    """An empty result, for pickle to fill. Pickles name this function, so it must not move."""
    if version != _version():
        raise _other_version(version)
    return object.__new__(getattr(import_module(module), name))


def _version() -> str:
    return str(import_module("icenpy").__version__)


def _other_version(version: str) -> IcenpyError:
    return IcenpyError(
        f"This fit was pickled by icenpy {version}, and this is {_version()}. A pickle opens only "
        f"in the version that wrote it: fit the model again, or install icenpy=={version}."
    )
