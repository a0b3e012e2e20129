"""The Bayesian Cox model with frailties: ``python -m benchmarks.bench_surv_bayes``.

``ess`` is the smallest effective sample size among the coefficients, and ``rhat`` their largest
R-hat. The aneurysm data are downloaded on first use.
"""

from benchmarks.harness import Row, main
from benchmarks.measure import ours, r_peer
from benchmarks.studies.surv_bayes_examples import ANEURYSM, REGISTRY
from benchmarks.targets import Faster
from icenpy import load_dataset, sim_registry

MIXING = {"ess": "fit.ess[fit.params.index].min()", "rhat": "fit.rhat[fit.params.index].max()"}
# The settings of the example in survBayes's manual. It is spared any burn-in; icenpy is not.
SURVBAYES = (
    f"survBayes({ANEURYSM}, data = d, burn.in = 0, number.sample = {{}}, "
    "control = survBayes.control(delta.taylor = 0.3, sigma.lbh.1 = 0.01, "
    "rate.sigma.lbh.1 = 1e-3, shape.sigma.lbh.1 = 1e-3))"
)


def own(formula: str):
    """A fit with the default controls."""
    warm_up = "icenpy.surv_bayes('cbind(l, u) ~ frailty(id)', icenpy.sim_frailty(100, 20, seed=1))"
    return ours(f"icenpy.surv_bayes({formula!r}, d, seed=1)", MIXING, warm_up=warm_up)


PEER = r_peer(
    "survBayes",
    ["survival", "coda", "survBayes"],
    SURVBAYES.format(1000),
    {"ess": "min(effectiveSize(fit$beta))"},
    warm_up=SURVBAYES.format(5),
)
PATIENTS = sim_registry(seed=1)
ROWS = [
    Row(
        "aneurysm",
        "`aneurysm`",
        load_dataset("aneurysm"),
        own(ANEURYSM),
        [PEER],
        Faster(100, "ess"),
    ),
    Row("registry", "Simulated registry, gamma frailties", PATIENTS, own(REGISTRY)),
]

if __name__ == "__main__":
    main(ROWS)
