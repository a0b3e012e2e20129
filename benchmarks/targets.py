"""Speed targets. Each judges icenpy's timing, and gives a ratio and a verdict."""

import math
from dataclasses import dataclass

from benchmarks.measure import Timing

# Figures that say how good a fit is, with the sign that makes larger better.
_QUALITY = {"llf": 1, "aic": -1}


@dataclass(frozen=True)
class Faster:
    """``times`` as fast as the fastest peer, at an ``llf`` and ``aic`` as good as any peer's.

    With ``per``, the name of a figure such as ``"ess"``, speed is that figure per second.
    """

    times: float
    per: str | None = None

    def __str__(self) -> str:
        if self.per:
            return f"{self.times:g} times the {self.per} per second"
        return "no slower" if self.times == 1 else f"{self.times:g} times as fast"

    def judge(self, own: Timing, peers: list[Timing]) -> tuple[str, str]:
        finished = [peer for peer in peers if peer.seconds is not None]
        if not finished:
            stopped = [peer.stopped_at for peer in peers if peer.stopped_at and not self.per]
            bound = f"over {min(stopped) / own.seconds:.3g}" if stopped else ""
            return bound, "not judged: no peer finished"
        if not all(math.isfinite(value) for t in finished for value in t.figures.values()):
            return "", "not judged: a peer's figure is not finite"
        ratio = self._speed(own) / max(self._speed(peer) for peer in finished)
        if worse := [name for name in _QUALITY if any(_worse(name, own, p) for p in finished)]:
            return f"{ratio:.3g}", f"missed: worse {worse[0]}"
        if not ratio >= self.times:
            return f"{ratio:.3g}", "missed"
        unknown = [p.name for p in peers if p.seconds is None and (self.per or not p.stopped_at)]
        return f"{ratio:.3g}", f"met, without {', '.join(unknown)}" if unknown else "met"

    def _speed(self, timing: Timing) -> float:
        return (timing.figures[self.per] if self.per else 1) / timing.seconds


@dataclass(frozen=True)
class Scales:
    """At most ``times`` the time of the row's ``smaller`` data, or else of its last peer."""

    times: float
    gigabytes: float | None = None

    def __str__(self) -> str:
        memory = f", under {self.gigabytes:g} GB" if self.gigabytes else ""
        return f"at most {self.times:g} times the time{memory}"

    def judge(self, own: Timing, others: list[Timing]) -> tuple[str, str]:
        smaller = others[-1]
        if smaller.seconds is None:
            return "", "missed: no time for the smaller data"
        ratio = own.seconds / smaller.seconds
        if ratio > self.times:
            return f"{ratio:.3g}", "missed"
        if self.gigabytes and own.gigabytes is None:
            return f"{ratio:.3g}", "not judged: memory is measured only on Linux"
        if self.gigabytes and own.gigabytes >= self.gigabytes:
            return f"{ratio:.3g}", "missed: memory"
        return f"{ratio:.3g}", "met"


def _worse(name: str, own: Timing, peer: Timing) -> bool:
    if name not in peer.figures:
        return False
    theirs = peer.figures[name]
    rounding = max(1e-6, 1e-10 * abs(theirs))
    return not _QUALITY[name] * (own.figures.get(name, math.nan) - theirs) >= -rounding
