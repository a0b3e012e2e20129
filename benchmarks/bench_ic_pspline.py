"""The P-spline model: ``python -m benchmarks.bench_ic_pspline``. It has no public peer."""

from dataclasses import dataclass

from benchmarks.harness import Row, main
from benchmarks.measure import Timing, earlier, new_process, ours
from benchmarks.targets import Faster, Scales
from benchmarks.workloads import FORMULA
from icenpy import load_dataset

COSMESIS = "ic_pspline('cbind(L, R) ~ group', d, seed=1)"
FIRST_FIT = f"from icenpy import ic_pspline, load_dataset; d = load_dataset('cosmesis'); {COSMESIS}"
EMPTY_CACHE = (
    "import os, tempfile; cache = tempfile.TemporaryDirectory(); "
    "os.environ['NUMBA_CACHE_DIR'] = cache.name; "
)
# The least effective sample among the coefficients and zeta, and the largest R-hat.
MIXING = {"ess": "fit.ess.drop('tau').min()", "rhat": "fit.rhat.max()"}


@dataclass(frozen=True)
class Within:
    """Under ``seconds``; for a fit, with an effective sample of 1,000 and R-hat at most 1.01."""

    seconds: float

    def __str__(self) -> str:
        return f"under {self.seconds:g} s"

    def judge(self, own: Timing, others: list[Timing]) -> tuple[str, str]:
        if own.figures and not (own.figures["ess"] >= 1000 and own.figures["rhat"] <= 1.01):
            return "", "missed: not mixed"
        return "", "met" if own.seconds < self.seconds else "missed"


VISITS = ours(f"icenpy.ic_pspline({FORMULA!r}, d, seed=1)", MIXING)
COMPILING = new_process("icenpy", EMPTY_CACHE + FIRST_FIT)
WORK = "`visits`, default controls"
ROWS = [
    Row(
        "cosmesis",
        "`cosmesis`, default controls",
        load_dataset("cosmesis"),
        ours(f"icenpy.{COSMESIS}", MIXING),
        target=Within(3),
    ),
    Row("visits", WORK, ("visits", 10_000), VISITS, target=Scales(10), smaller=("visits", 1000)),
    Row("earlier", WORK, ("visits", 10_000), VISITS, [earlier(VISITS)], Faster(3, "ess")),
    Row(
        "first",
        "A new process: import, compile and fit `cosmesis`",
        load_dataset("cosmesis"),
        COMPILING,
        [earlier(COMPILING)],
        Faster(2),
    ),
]

if __name__ == "__main__":
    main(ROWS)
