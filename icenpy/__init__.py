"""Survival analysis for interval-censored data."""

from importlib import import_module
from typing import Any

from icenpy.errors import ConvergenceWarning, IcenpyError, IcenpyWarning

_MODULES = {
    "formula": ["model_matrix"],
    "datasets": "cs2ic list_datasets load_dataset simCS_weib simDC_weib simIC_cluster simIC_weib".split(),
    "datasets.reading": ["read_data"],
    "datasets.visits": ["intervals_from_visits"],
    "datasets.simulate.smooth_surv": ["sim_smooth_surv"],
    "datasets.simulate.pseudo": ["sim_pseudo"],
    "datasets.simulate.pspline": ["sim_pspline"],
    "datasets.simulate.frailty": ["sim_frailty", "sim_registry"],
    "models.ic_par.api": ["ic_par"],
    "models.ic_np.api": ["ic_np"],
    "models.ic_sp.api": ["ic_sp"],
    "models.ic_test.api": ["ic_test"],
    "models.bootstrap.api": ["ir_clustBoot"],
    "models.diagnostics.baseline": ["diag_baseline"],
    "models.diagnostics.covariate": ["diag_covar"],
    "models.ic_bayes.api": ["ic_bayes"],
    "models.controls": ["bayesControls"],
    "models.smooth_surv_reg.api": ["smooth_surv_reg"],
    "models.pseudo_reg.api": ["pseudo_reg"],
    "models.ic_pspline.api": ["ic_pspline"],
    "models.surv_bayes.api": ["surv_bayes"],
}
__all__ = ["ConvergenceWarning", "IcenpyError", "IcenpyWarning"]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"icenpy.{module}"), name)
    raise AttributeError(f"module 'icenpy' has no attribute {name!r}")
