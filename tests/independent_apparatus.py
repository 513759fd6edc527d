"""Wave plates and the joint fit of an apparatus, in plain NumPy and SciPy."""

import itertools

import numpy as np
from scipy.optimize import least_squares

ANGLES = {"H": (0, 0), "V": (0, 45), "D": (45, 22.5), "A": (45, -22.5), "R": (45, 0), "L": (-45, 0)}


def angles_of(letters, photons=2):
    """The quarter- and half-wave angles of these letters' products: (2, settings, photons)."""
    rows = itertools.product(letters, repeat=photons)
    return np.array([[ANGLES[x] for x in row] for row in rows], float).transpose(2, 0, 1)


def jones(degrees, waves):
    """The matrix of a plate at each angle."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[c, -s], [s, c]]).transpose(2, 0, 1)
    return turn @ np.diag([1, np.exp(2j * np.pi * waves)]) @ turn.swapaxes(1, 2)


def channel_kets(qwp, hwp, errors=None, first="qwp"):
    """The ket of each coincidence channel, for errors (photons, 4) as WavePlates orders them."""
    errors = np.zeros((qwp.shape[1], 4)) if errors is None else np.reshape(errors, (-1, 4))
    total = np.ones((len(qwp), 1, 1))
    for q, h, (dq, dh, rq, rh) in zip(qwp.T, hwp.T, errors, strict=True):
        quarter, half = jones(q + dq, 0.25 + rq), jones(h + dh, 0.5 + rh)
        both = half @ quarter if first == "qwp" else quarter @ half
        total = np.einsum("sai,sbj->sabij", total, both).reshape(len(q), 2 * total.shape[1], -1)
    return total.conj()


def born(kets, rho):
    return np.einsum("...i,ij,...j->...", kets.conj(), rho, kets).real


def signed_deviances(counts, mean):
    logs = np.log(np.where(counts > 0, counts, 1) / mean)
    return np.sign(counts - mean) * np.sqrt(2 * (counts * logs - counts + mean).clip(0))


def joint_optimum(counts, expected, widths, rho, x):
    """Minimise deviance + |x / widths|² over a factor of ρ and x, from a start nearby.

    ``expected(S, x)`` gives the counts of an unnormalised state. Returns the cost, ρ and x.
    """
    d, n = len(rho), len(widths)
    values, vectors = np.linalg.eigh(0.98 * rho + 0.02 * np.eye(d) / d)
    factor = np.ascontiguousarray(vectors * np.sqrt(values))

    def parts(numbers):
        t = numbers[n:].copy().view(complex).reshape(d, d)
        return t @ t.conj().T, numbers[:n] * widths

    def residuals(numbers):
        return np.append(signed_deviances(counts, expected(*parts(numbers))), numbers[:n])

    found = least_squares(residuals, np.append(x / widths, factor.view(float)), max_nfev=300)
    state, x = parts(found.x)
    return 2 * found.cost, state / np.trace(state).real, x


def fisher_errors(expected, widths, state, x):
    """The errors of x from the prior and the Fisher information, if the state is free."""
    units = np.eye(state.size).reshape(-1, *state.shape)
    hermitian = (units + units.swapaxes(1, 2)) + 1j * (units - units.swapaxes(1, 2))
    changes = [(0 * state, step) for step in np.diag(widths)] + [(h, 0 * x) for h in hermitian]
    slopes = [
        (expected(state + 1e-4 * h, x + 1e-4 * step) - expected(state - 1e-4 * h, x - 1e-4 * step))
        for h, step in changes
    ]
    rows = (np.array(slopes) / 2e-4 / np.sqrt(expected(state, x))).reshape(len(changes), -1)
    information = rows @ rows.T + np.diag(np.arange(len(rows)) < len(x))
    return widths * np.linalg.inv(information).diagonal()[: len(x)] ** 0.5
