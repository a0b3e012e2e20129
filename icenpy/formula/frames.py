"""The table helpers of `icenpy.io.frames`, for the modules that import them from here."""

from icenpy.io.frames import as_series, name_rows, refuse_rows

__all__ = ["as_series", "name_rows", "refuse_rows"]
