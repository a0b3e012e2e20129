import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from icenpy.numerics.links import LINKS
from icenpy.numerics.parametric import loggamma
from icenpy.numerics.parametric.baselines import BASELINES

pytestmark = pytest.mark.usefixtures("quiet_numpy")


@pytest.mark.parametrize("q", [-3, -0.5, -0.0101, -0.0099, 0.004, 0.0101, 0.1, 1, 8])
def test_log_gamma_matches_high_precision_in_both_tails(q):
    w = np.array([-60, -6, -0.3, 0, 0.7, 6, 45])
    log_sf, log_cdf = loggamma.log_tails(w, np.array(q))
    for at, sf, cdf, pdf in zip(w, log_sf, log_cdf, loggamma.log_pdf(w, np.array(q)), strict=True):
        with mpmath.workdps(40):
            a = 1 / mpmath.mpf(q) ** 2
            x = a * mpmath.exp(mpmath.mpf(q) * at)
            kernel = a * mpmath.log(x) - x - mpmath.loggamma(a)
            if x < a:
                tail = kernel + mpmath.log(mpmath.hyp1f1(1, a + 1, x, maxterms=10**6) / a)
            else:
                integral = mpmath.quad(
                    lambda s, a=a, x=x: mpmath.exp((a - 1) * mpmath.log1p(s / x) - s),
                    [0, 1, 30, 1000, mpmath.inf],
                )
                tail = kernel + mpmath.log(integral / x)
            rest = mpmath.log1p(-mpmath.exp(tail))
        found = (cdf, sf) if (x < a) == (q > 0) else (sf, cdf)
        assert_allclose(found, [float(tail), float(rest)], rtol=1e-9, atol=1e-300)
        assert_allclose(pdf, float(kernel + mpmath.log(abs(q))), rtol=1e-11)


def test_log_gamma_at_zero_is_normal():
    z, zero = np.linspace(-40, 40, 9), np.array(0.0)
    normal = BASELINES["lnorm"].error
    assert_allclose(loggamma.log_tails(z, zero), normal.log_tails(z, zero), rtol=1e-12)


@pytest.mark.parametrize("link", LINKS.values(), ids=LINKS)
@pytest.mark.parametrize("name", [name for name in BASELINES if name != "gompertz"])
@pytest.mark.parametrize("k", [-1.5, 0.0, 0.003, 2.0])
def test_from_link_inverts_on_link(name, link, k):
    error, v = BASELINES[name].error, np.array([-900.0, -30, -1, 0, 2, 6])
    z = error.from_link(link, v, np.array(k))
    assert_allclose(error.on_link(link, z, np.array(k)), v, rtol=1e-9, atol=1e-10)
    assert list(error.from_link(link, np.array([-np.inf, np.inf]), np.array(k))) == [
        -np.inf,
        np.inf,
    ]
