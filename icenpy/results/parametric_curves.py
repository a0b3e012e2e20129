"""The curves of a parametric model."""

from dataclasses import dataclass

import numpy as np

from icenpy._typing import Array
from icenpy.formula import Rows
from icenpy.numerics.parametric.solver import Frame
from icenpy.results.curves import Curves


@dataclass(frozen=True)
class ParametricCurves(Curves):
    """Curves in the working parameters of ``frame``."""

    frame: Frame

    def cumhaz(self, theta: Array, rows: Rows, times: Array) -> Array:
        model, inside = self.frame.model, (times > 0) & (times < np.inf)
        v = model.v(*self._spread(theta, rows), np.log(np.where(inside, times, 1.0)))
        return np.where(inside, model.link.cumhaz(v), np.where(times > 0, np.inf, 0.0))

    def time_at(self, theta: Array, rows: Rows, cumhaz: Array) -> Array:
        model = self.frame.model
        return np.exp(model.log_time(*self._spread(theta, rows), model.link.from_cumhaz(cumhaz)))

    def hazard(self, theta: Array, rows: Rows, times: Array) -> Array:
        model, spread = self.frame.model, self._spread(theta, rows)

        def log_hazard(log_time: Array) -> Array:
            v, log_slope = model.v_and_log_slope(*spread, log_time)
            return model.link.log_hazard(v) + log_slope - log_time

        hazard = np.where(times > 0, np.exp(log_hazard(np.log(np.where(times > 0, times, 1)))), 0)
        if (times == 0).any():
            # Towards 0 the hazard vanishes, stays level or grows without bound.
            near, nearer = log_hazard(np.array(-300.0)), log_hazard(np.array(-600.0))
            limit = np.where(nearer > near + 1e-9, np.inf, 0.0)
            limit = np.where(np.abs(nearer - near) <= 1e-9, np.exp(near), limit)
            hazard = np.where(times == 0, limit, hazard)
        return hazard

    def _spread(self, theta: Array, rows: Rows) -> tuple[Array, Array]:
        """The parameters (d, 1, 1, P) and the linear predictor (d, m, 1)."""
        frame = self.frame
        eta = theta[:, frame.model.size :] @ (rows.x - frame.origin).T
        return theta[:, None, None, :], (eta + rows.offset - frame.offset_origin)[:, :, None]
