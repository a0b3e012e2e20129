"""The example datasets: what each is, and where it comes from."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from icenpy.arguments import check_choice
from icenpy.datasets.download import RemoteFile, local_copy
from icenpy.io.rfiles import read_r_frame


@dataclass(frozen=True)
class _Dataset:
    rows: int
    description: str
    levels: dict[str, list[str]] = field(default_factory=dict)
    """The factors of a bundled file, in R's order of levels."""
    remote: RemoteFile | None = None


def _on_cran(package: str, commit: str, file: str, sha256: str) -> RemoteFile:
    url = f"https://raw.githubusercontent.com/cran/{package}/{commit}/data/{file}"
    return RemoteFile(url, sha256)


_DATASETS = {
    "mice": _Dataset(144, "Lung tumours in mice, found at death", {"grp": ["ce", "ge"]}),
    "diabetes": _Dataset(731, "Onset of diabetic nephropathy", {"gender": ["female", "male"]}),
    "cosmesis": _Dataset(94, "Breast retraction after radiotherapy", {"group": ["RCT", "RT"]}),
    "marijuana": _Dataset(21, "Age at first use of marijuana, as counts"),
    "turbine": _Dataset(11, "Cracks in turbine wheels, as counts"),
    "aneurysm": _Dataset(
        149,
        "Shrinkage of aneurysms, several to a patient",
        remote=_on_cran(
            "survBayes",
            "d1cf5d3d66a4353c494b2f58d2b5790b364f5377",
            "AA.data.rda",
            "68f310b51fbf034d3072e4ded624ed90488f7ef574dfdb63a1e8ba865cf59fb6",
        ),
    ),
    "hemophilia": _Dataset(
        257,
        "HIV infection and AIDS in people with hemophilia",
        remote=_on_cran(
            "icensBKL",
            "953625ee51b56979ec79d2fb375a9c6723847573",
            "aidsCohort.rda",
            "039c011556c383de6a1da2c4c18cfe7e26b66ad99674cee450d61650d9345325",
        ),
    ),
    "mastitis": _Dataset(
        400,
        "Udder infection, four quarters to a cow",
        remote=_on_cran(
            "icensBKL",
            "953625ee51b56979ec79d2fb375a9c6723847573",
            "mastitis.rda",
            "2670c9ed75a09d63ee45481760d40d3a2c37a239521b5b90d10e1e4d17232487",
        ),
    ),
    "tandmob": _Dataset(
        4430,
        "Emergence of permanent teeth in children",
        remote=_on_cran(
            "bayesSurv",
            "90e3bebc8d4d0c613782b68c4ffe77dcfa9fdaea",
            "tandmob2.RData",
            "0bad6aada5afe0a07227c41bc404777503cfa210eb1f6ac9b00c88a9ecb56702",
        ),
    ),
}


def load_dataset(name: str) -> pd.DataFrame:
    """Load an example dataset.

    Parameters
    ----------
    name : str
        ``"mice"``, ``"diabetes"``, ``"cosmesis"``, ``"marijuana"`` and ``"turbine"`` come
        with the package. ``"aneurysm"``, ``"hemophilia"``, ``"mastitis"`` and ``"tandmob"``
        are downloaded on first use, into the folder that the environment variable
        ``ICENPY_DATA`` names, or else the user's cache.

    Returns
    -------
    pandas.DataFrame
        A new frame with R's column names. Factors are categoricals in R's order of levels,
        and R's ``NA`` is a missing value.

    Raises
    ------
    IcenpyError
        If the name is unknown, a download fails, or the local file has the wrong hash.

    See Also
    --------
    list_datasets : What each dataset is about.

    Examples
    --------
    >>> import icenpy as ic
    >>> ic.load_dataset("mice").head(3)
         l      u grp
    0  0.0  381.0  ce
    1  0.0  477.0  ce
    2  0.0  485.0  ce
    """
    dataset = _DATASETS[check_choice("name", name, _DATASETS)]
    if dataset.remote is not None:
        return read_r_frame(local_copy(dataset.remote))
    # Bounds are floats even when all are whole, so that a user can write inf or NaN in them.
    dtypes = dict.fromkeys(["l", "u", "left", "right", "L", "R", "hours"], float)
    factors = {column: pd.CategoricalDtype(levels) for column, levels in dataset.levels.items()}
    return pd.read_csv(_bundled_folder() / f"{name}.csv", dtype=dtypes | factors)


def list_datasets() -> pd.DataFrame:
    """List the datasets that `load_dataset` offers. Nothing is downloaded.

    Returns
    -------
    pandas.DataFrame
        Indexed by ``name``, with the columns ``rows``, ``bundled`` (False for a dataset
        that is downloaded on first use) and ``description``.

    Examples
    --------
    >>> import icenpy as ic
    >>> ic.list_datasets().query("bundled").index.tolist()
    ['mice', 'diabetes', 'cosmesis', 'marijuana', 'turbine']
    """
    return pd.DataFrame(
        [(item.rows, item.remote is None, item.description) for item in _DATASETS.values()],
        index=pd.Index(list(_DATASETS), name="name"),
        columns=["rows", "bundled", "description"],
    )


def _bundled_folder() -> Path:
    """``data`` is inside the installed package, and beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "data" if (package / "data").is_dir() else package.parent / "data"
