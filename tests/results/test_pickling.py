"""A pickle of another version of icenpy is refused by name."""

import pickle

import pytest

import icenpy as ic


def test_a_pickle_of_another_version_names_both(mice, monkeypatch):
    with monkeypatch.context() as other:
        other.setattr(ic, "__version__", "7.1")
        stored = pickle.dumps(ic.ic_np("cbind(l, u) ~ 1", mice))
    with pytest.raises(ic.IcenpyError, match=rf"by icenpy 7\.1, and this is {ic.__version__}"):
        pickle.loads(stored)


def test_a_pickle_without_a_version_is_from_the_first_release(mice):
    kind = type(ic.ic_np("cbind(l, u) ~ 1", mice))
    # How pickle begins any plain object: name its class, and call __new__ without arguments.
    stored = b"\x80\x02c%b\n%b\n)\x81." % (kind.__module__.encode(), kind.__name__.encode())
    with pytest.raises(ic.IcenpyError, match=r"pickled by icenpy 0\.1\.0"):
        pickle.loads(stored)
