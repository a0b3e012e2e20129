"""Users' files and visit records become frames."""

from icenpy.io.api import read_data

__all__ = ["read_data"]
