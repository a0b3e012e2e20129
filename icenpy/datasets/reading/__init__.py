"""Reading users' files: delimited text, Excel, R, Stata, SPSS and SAS."""

from icenpy.datasets.reading.api import read_data

__all__ = ["read_data"]
