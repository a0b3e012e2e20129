"""Run a vignette and write it as a page: ``python run_vignette.py SCRIPT FOLDER``.

FOLDER gets NAME.md and the figures. If a dataset cannot be downloaded, it gets ``unrun.txt`` too.
"""

import contextlib
import io
import sys
import types
import warnings
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt

from icenpy import IcenpyError

NOTICE = """!!! warning "No output from here on"
    A dataset could not be downloaded when this page was built. Run the vignette to see the rest.
"""


class Page:
    """Markdown, in which what the code prints and shows follows it in order."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.folder = name, folder
        self.parts: list[str] = []
        self.printed = io.StringIO()
        self.figures = 0

    def flush(self) -> None:
        if text := self.printed.getvalue().strip("\n"):
            self.parts.append(f"````{{ .text .output .no-copy }}\n{text}\n````")
        self.printed.seek(0)
        self.printed.truncate()

    def show(self) -> None:
        self.flush()
        for number in plt.get_fignums():
            self.figures += 1
            file = f"{self.name}-{self.figures}.png"
            figure = plt.figure(number)
            figure.savefig(self.folder / file, dpi=150)
            width = round(100 * figure.get_figwidth())
            self.parts.append(f'![Figure {self.figures}]({file}){{ width="{width}" }}')
        plt.close("all")

    def warn(self, message: Warning, category: type[Warning], *_: object) -> None:
        print(f"{category.__name__}: {message}", file=self.printed)


def render(script: Path, folder: Path) -> None:
    page, running = Page(script.stem, folder), True
    plt.switch_backend("Agg")
    plt.show, warnings.showwarning = page.show, page.warn
    # A real module, so that functions defined in the vignette can be pickled.
    main = sys.modules["__main__"] = types.ModuleType("__main__")
    for cell in jupytext.read(script).cells:
        if cell.cell_type != "code":
            page.parts.append(cell.source)
            continue
        page.parts.append(f"````python\n{cell.source}\n````")
        try:
            with contextlib.redirect_stdout(page.printed):
                exec(compile(cell.source if running else "", script.name, "exec"), vars(main))
        except IcenpyError as error:
            if not str(error).startswith("Could not download"):
                raise
            (folder / "unrun.txt").write_text(str(error), encoding="utf-8")
            page.parts.append(NOTICE)
            running = False
        page.show()
    page.parts.append(
        f"This page is [{script.name}]({script.name}), which runs as a script and, "
        "with jupytext, opens as a notebook."
    )
    (folder / f"{script.stem}.md").write_text("\n\n".join(page.parts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    render(Path(sys.argv[1]), Path(sys.argv[2]))
