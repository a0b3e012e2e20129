"""Simulators: one file for each family of designs."""

from icenpy.datasets.simulate.weibull import simCS_weib, simDC_weib, simIC_cluster, simIC_weib

__all__ = ["simCS_weib", "simDC_weib", "simIC_cluster", "simIC_weib"]
