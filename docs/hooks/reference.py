"""MkDocs hook: the reference pages, made from icenpy's public names and their docstrings."""

import inspect
from collections import defaultdict
from collections.abc import Iterator

from mkdocs.structure.files import File

import icenpy

TITLES = {
    "models": "Models and tests",
    "results": "Results",
    "data": "Data and simulators",
    "errors": "Errors and warnings",
}
SECTIONS = {"models": "models", "formula": "data", "datasets": "data", "errors": "errors"}


def on_files(files, config):
    members = defaultdict(dict)
    for name in sorted(icenpy.__all__, key=str.lower):
        public = getattr(icenpy, name)
        if callable(public):
            members[SECTIONS[public.__module__.split(".")[1]]][public] = None
            members["results"].update(dict.fromkeys(_returned_classes(public)))
    # The classes that many results share come first.
    members["results"] = sorted(members["results"], key=lambda cls: ".results." not in _path(cls))
    for section, title in TITLES.items():
        entries = [f"::: {_path(member)}" for member in members[section]]
        content = "\n\n".join([f"# {title}", *entries])
        files.append(File.generated(config, f"reference/{section}.md", content=content))
    return files


def _returned_classes(function: object) -> Iterator[type]:
    """icenpy's class that a function returns, after those it inherits from."""
    returned = inspect.get_annotations(function).get("return")
    if inspect.isclass(returned):
        yield from (cls for cls in returned.__mro__[::-1] if cls.__module__.startswith("icenpy."))


def _path(member: object) -> str:
    return f"{member.__module__}.{member.__qualname__}"
