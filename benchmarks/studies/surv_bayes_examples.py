"""surv_bayes on two examples: ``python -m benchmarks.studies.surv_bayes_examples``.

The aneurysm data, which are downloaded on first use, under several priors; and a simulated
registry of the paper's size.
"""

import pandas as pd

import icenpy as ic
from benchmarks.studies.common import show
from icenpy.datasets.simulate.frailty import REGISTRY_FACTORS

ANEURYSM = 'Surv(t.left, t.right, z*3, type="interval") ~ mo + lok + frailty(gr, dist="gamma")'
REGISTRY = f"Surv(time, died) ~ {' + '.join(REGISTRY_FACTORS)} + frailty(clinic) + frailty(patient)"
VARIANTS = {
    "Defaults": {},
    "`degree=0`": {"degree": 0},
    "`walk_var` near 0.4": {"priors": {"walk_var": ("lognormal", -1, 0.1)}},
    "The paper's prior on the frailty variance": {"priors": {"frailty_var": "paper"}},
}


def summarised(fit, names: list[str]) -> dict[str, object]:
    """Posterior means with 95% limits, and the worst diagnostics."""
    draws = fit.samples[names]
    table = pd.concat([draws.mean(), draws.quantile(0.025), draws.quantile(0.975)], axis=1)
    cells = {name: "{:.2f} ({:.2f}, {:.2f})".format(*row) for name, row in table.iterrows()}
    return cells | {"least ESS": round(fit.ess.min()), "largest R-hat": fit.rhat.max()}


if __name__ == "__main__":
    data, names = ic.load_dataset("aneurysm"), ["mo", "lok", "frailty_var[gr]"]
    fits = {key: ic.surv_bayes(ANEURYSM, data, seed=1, **given) for key, given in VARIANTS.items()}
    show(pd.DataFrame([summarised(fit, names) for fit in fits.values()], list(fits)))
    fit = ic.surv_bayes(REGISTRY, ic.sim_registry(seed=1), seed=1)
    names = ["frailty_var[clinic]", "frailty_var[patient]"]
    show(pd.DataFrame([summarised(fit, names)], ["Simulated registry"]))
