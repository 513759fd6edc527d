import numpy as np
import pytest
from independent import assert_close, random_rho
from scipy import special, stats

import qtomo as qt
from qtomo import homodyne

X, P = np.linspace(-4, 4, 17), np.linspace(-3, 3.5, 11)
ALPHA = 0.5 + 1j


@pytest.mark.parametrize("variance", [0.25, 0.5, 1])
def test_a_coherent_state_is_a_displaced_gaussian(variance):
    state, scale = homodyne.coherent(ALPHA, 40), variance**0.5

    def gaussian(width):
        return np.outer(stats.norm.pdf(P, 2 * scale, width), stats.norm.pdf(X, scale, width))

    assert_close(qt.wigner(state, X, P, vacuum_variance=variance), gaussian(scale))
    assert_close(qt.husimi(state, X, P, vacuum_variance=variance), gaussian(scale * 2**0.5))
    density = qt.quadrature_density(state, X, np.pi / 2, vacuum_variance=variance)
    assert_close(density, stats.norm.pdf(X, 2 * scale, scale))


@pytest.mark.parametrize("n", [1, 30, 200])
def test_fock_states_follow_laguerre_polynomials(n):
    x = np.linspace(0, (2 * n) ** 0.5 + 2, 50)
    r2 = x**2 + 0.09
    expected = (-1) ** n / np.pi * np.exp(-r2) * special.eval_laguerre(n, 2 * r2)
    assert_close(qt.wigner(homodyne.fock(n), x, [0.3])[0], expected, 1e-11)


def test_large_states_stay_stable():
    x = np.linspace(-25, 25, 5001)
    density = qt.quadrature_density(homodyne.fock(160), x)
    assert_close([density.sum() * 0.01, density @ x**2 * 0.01], [1, 160.5], 1e-9)
    p = np.linspace(-0.5, 0.5, 21)
    fringes = np.exp(-(p**2)) * np.cos(2 * 2**0.5 * 13 * p) / np.pi
    assert_close(qt.wigner(homodyne.cat(13, 300), [0], p)[:, 0], fringes, 1e-9)


def test_photon_statistics_and_negativity():
    for state, mean, g2 in [
        (homodyne.coherent(ALPHA), 1.25, 1),
        (homodyne.thermal(2), 2, 2),
        (homodyne.fock(4), 4, 0.75),
        (homodyne.squeezed(0.5), np.sinh(0.5) ** 2, 3 + np.sinh(0.5) ** -2),
    ]:
        found = qt.photon_statistics(state)
        assert_close([found.mean, found.g2], [mean, g2], 1e-9)
    assert_close(qt.wigner_negativity([0, 1]), 2 * np.exp(-0.5) - 1, 1e-4)
    assert_close(
        qt.fidelity(homodyne.attenuate(homodyne.coherent(2, 40), 0.25), homodyne.coherent(1, 40)), 1
    )


@pytest.mark.slow
def test_qutip_agrees(rng):
    qutip, rho = pytest.importorskip("qutip"), random_rho(rng, 25, 3)
    assert_close(qt.wigner(rho, X, P), qutip.wigner(qutip.Qobj(rho), X, P), 1e-11)
    assert_close(qt.husimi(rho, X, P), qutip.qfunc(qutip.Qobj(rho), X, P), 1e-11)


def test_samples_follow_the_state_after_loss():
    state = homodyne.squeezed(0.6, angle=0.4)
    for phase, squeeze in ((0.4, -1.2), (0.4 + np.pi / 2, 1.2)):
        data = qt.simulate_homodyne(
            state, np.full(20_000, phase), efficiency=0.7, vacuum_variance=1, seed=1
        )
        assert (
            stats.kstest(data.quadratures / (0.7 * np.exp(squeeze) + 0.3) ** 0.5, "norm").pvalue
            > 0.01
        )


@pytest.mark.parametrize("turn", [np.pi, 2 * np.pi])
def test_back_projection_with_uneven_phases(rng, turn):
    state = np.array([1, 1j, 0.5]) / 1.5
    data = qt.simulate_homodyne(
        state, turn * rng.random(100_000) ** 2, vacuum_variance=0.25, seed=1
    )
    expected = qt.wigner(state, X / 2, P / 2, vacuum_variance=0.25)
    assert_close(qt.inverse_radon(data, X / 2, P / 2), expected, 0.05)
