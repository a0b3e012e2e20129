import numpy as np
import pytest
from scipy import signal

from icenpy.numerics.mcmc.diagnostics import diagnose


def noise(*shape):
    return np.random.default_rng(1).standard_normal(shape)


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_an_autoregression_has_its_known_ess_and_error_in_any_unit(unit):
    mixing = diagnose(unit * signal.lfilter([0.8], [1, -0.6], noise(4, 10_000, 1), axis=1))
    assert mixing.ess[0] == pytest.approx(10_000, rel=0.1)
    assert mixing.mcse[0] / unit == pytest.approx(0.01, rel=0.1)
    assert not mixing.short_of(1.01, 400)[0]


def test_chains_that_differ_in_level_or_spread_or_never_move_fall_short():
    draws = noise(4, 1000, 5)
    draws[0, :, 1] += 1.5
    draws[0, :, 2] *= 4
    draws[:, :, 3] = 1
    draws[0, 0, 4] = np.inf
    assert diagnose(draws).short_of(1.05, 100).tolist() == [False, True, True, True, True]


def test_a_single_chain_is_compared_with_itself():
    draws = noise(1, 1001, 2)
    draws[0, :, 1] += np.linspace(0, 3, 1001)
    steady, drifting = diagnose(draws).rhat
    assert steady < 1.01
    assert drifting > 1.2
