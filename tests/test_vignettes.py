import os
import re
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest

from tests.support import DOWNLOADED, ROOT, dataset

VIGNETTES = sorted((ROOT / "vignettes").glob("*.py"))
each_vignette = pytest.mark.parametrize("path", VIGNETTES, ids=lambda path: path.stem)


@each_vignette
def test_a_vignette_opens_as_a_notebook(path):
    notebook = jupytext.read(path)
    nbformat.validate(notebook)
    assert notebook.metadata["jupytext"]["text_representation"]["format_name"] == "percent"
    assert notebook.cells[0].cell_type == "markdown"
    assert notebook.cells[0].source.startswith("# ")
    assert any(cell.cell_type == "code" for cell in notebook.cells)


@each_vignette
def test_a_vignette_runs_as_a_script_from_another_folder(path, tmp_path):
    for name in re.findall(r'load_dataset\("(\w+)"\)', path.read_text(encoding="utf-8")):
        if name in DOWNLOADED:
            dataset(name)
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    if folder := os.environ.get("ICENPY_DATA"):
        environment["ICENPY_DATA"] = str(Path(folder).resolve())
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", path],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.strip()
    assert not list(tmp_path.iterdir())
