"""Bundled, downloaded and simulated data."""

from icenpy.datasets.catalog import list_datasets, load_dataset

__all__ = ["list_datasets", "load_dataset"]
