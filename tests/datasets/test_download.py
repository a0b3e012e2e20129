"""Downloads, from a server on loopback that holds a file made here."""

import hashlib
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import pooch
import pytest

import icenpy as ic
from icenpy.datasets import catalog
from icenpy.datasets.download import RemoteFile, data_folder

FRAME = pd.DataFrame({"l": [0.0, 1.5], "u": [2.0, 3.5]})


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Offer the dataset "toy", with an empty data folder to download it into."""
    site = SimpleNamespace(body=FRAME.to_csv(index=False).encode(), status=200, requests=0)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            site.requests += 1
            if site.status is not None:
                self.send_response(site.status)
                self.end_headers()
                self.wfile.write(site.body)

        def log_message(self, *args):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        site.url = f"http://127.0.0.1:{server.server_port}/toy.csv"
        site.path = tmp_path / "new" / "folder" / "toy.csv"
        remote = RemoteFile(site.url, hashlib.sha256(site.body).hexdigest())
        monkeypatch.setattr(catalog, "_DATASETS", {"toy": catalog._Dataset(2, "", remote=remote)})
        monkeypatch.setenv("ICENPY_DATA", str(site.path.parent))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield site
        server.shutdown()


def test_a_file_is_downloaded_once_and_kept_under_its_own_name(site):
    for _ in range(2):
        pd.testing.assert_frame_equal(ic.load_dataset("toy"), FRAME)
    assert site.requests == 1
    assert site.path.read_bytes() == site.body


@pytest.mark.skipif(os.name != "posix", reason="permissions are those of POSIX")
@pytest.mark.parametrize("umask", [0o002, 0o022, 0o077])
def test_a_download_has_the_permissions_that_the_umask_gives(site, umask):
    before = os.umask(umask)
    try:
        ic.load_dataset("toy")
    finally:
        os.umask(before)
    assert site.path.stat().st_mode & 0o777 == 0o666 & ~umask
    assert site.path.parent.stat().st_mode & 0o777 == 0o777 & ~umask
    assert list(site.path.parent.iterdir()) == [site.path]


def test_listing_downloads_nothing(site):
    assert not ic.list_datasets().loc["toy", "bundled"]
    assert site.requests == 0


def test_a_read_only_folder_is_only_read(site):
    folder = site.path.parent
    folder.mkdir(parents=True)
    site.path.write_bytes(site.body)
    folder.chmod(0o555)
    changed = folder.stat().st_mtime_ns
    try:
        pd.testing.assert_frame_equal(ic.load_dataset("toy"), FRAME)
    finally:
        folder.chmod(0o755)
    assert (site.requests, folder.stat().st_mtime_ns) == (0, changed)


@pytest.mark.parametrize(
    "fault",
    [{"status": 404}, {"status": None}, {"body": b"<p>Sign in to this network</p>"}],
    ids=["not found", "no answer", "other contents"],
)
def test_a_failed_download_says_which_file_to_put_where_and_leaves_nothing(site, fault):
    vars(site).update(fault)
    with pytest.raises(ic.IcenpyError, match="ICENPY_DATA") as caught:
        ic.load_dataset("toy")
    assert site.url in str(caught.value)
    assert str(site.path) in str(caught.value)
    assert not list(site.path.parent.glob("*"))


def test_a_folder_that_cannot_be_made_gets_the_same_advice(site):
    site.path.parents[1].write_text("a file where a folder should be")
    with pytest.raises(ic.IcenpyError, match="ICENPY_DATA"):
        ic.load_dataset("toy")


def test_a_local_file_with_another_hash_is_left_alone(site):
    site.path.parent.mkdir(parents=True)
    site.path.write_text("my own work")
    with pytest.raises(ic.IcenpyError, match="not the expected file"):
        ic.load_dataset("toy")
    assert (site.requests, site.path.read_text()) == (0, "my own work")


def test_the_folder_is_the_users_cache_unless_one_is_named(monkeypatch):
    monkeypatch.setenv("ICENPY_DATA", "")
    assert data_folder() == pooch.os_cache("icenpy")
