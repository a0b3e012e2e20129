"""Find a dataset's file in the data folder, and download it if it is not there."""

import hashlib
import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from icenpy.errors import IcenpyError

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class RemoteFile:
    """A file's address, and the SHA-256 hash that its contents must have."""

    url: str
    sha256: str

    @property
    def name(self) -> str:
        return self.url.rpartition("/")[2]


def data_folder() -> Path:
    """The folder that ``ICENPY_DATA`` names, else the user's cache."""
    if named := os.environ.get("ICENPY_DATA"):
        return Path(named).expanduser().absolute()
    import pooch

    return Path(pooch.os_cache("icenpy"))


def local_copy(remote: RemoteFile) -> Path:
    """The path of a checked copy. Nothing is written when the file is already there."""
    path = data_folder() / remote.name
    if not os.path.exists(path):
        _download(remote, path)
    else:
        _check(remote, path)
    return path


def _check(remote: RemoteFile, path: Path) -> None:
    # pooch would replace a file with another hash, and that file may be the user's own.
    try:
        found = hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise IcenpyError(
            f"{path} could not be read ({error.strerror}). "
            "Make it a readable file, or set ICENPY_DATA to another folder."
        ) from error
    if found != remote.sha256:
        raise IcenpyError(
            f"{path} is not the expected file: its SHA-256 hash is {found}, not {remote.sha256}. "
            f"It is left as it is. Move it away, and icenpy will download {remote.url}"
        )


def _download(remote: RemoteFile, path: Path) -> None:
    import pooch

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            private = pooch.retrieve(
                remote.url,
                known_hash=f"sha256:{remote.sha256}",
                fname="download",
                path=scratch,
                downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
            )
            # Only its owner can read pooch's file. A copy has the permissions that the umask gives.
            os.replace(shutil.copyfile(private, Path(scratch, "copy")), path)
    except (OSError, ValueError) as error:  # Network and disk errors; a wrong hash.
        raise IcenpyError(
            f"Could not download {remote.name}. Get it from\n    {remote.url}\n"
            f"and save it as\n    {path}\n"
            "or set the environment variable ICENPY_DATA to a folder that holds it.\n"
            f"The cause: {error}"
        ) from error
