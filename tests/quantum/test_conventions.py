"""A channel's matrix in another convention is named, and the advice gives the right channel."""

import re

import numpy as np
import pytest
from independent import assert_close, random_kraus, words
from independent_shots import matrix

import qtomo as qt


def written_forms(kraus):
    """Each convention's matrix from its definition, by the words that must name it."""
    d = kraus[0].shape[1]
    paulis = [matrix(x) for x in words("IXYZ", d.bit_length() - 1)]
    choi, swapped = (
        sum(np.outer(x.ravel(), x.ravel().conj()) for x in each)
        for each in (kraus.swapaxes(1, 2), kraus)
    )
    ptm = (
        np.array(
            [[sum(np.trace(p @ k @ q @ k.conj().T) for k in kraus) for q in paulis] for p in paulis]
        ).real
        / d
    )
    parts = np.array([[np.trace(p @ k) / d for p in paulis] for k in kraus])
    chi = parts.T @ parts.conj()
    return {
        "a Choi matrix (": choi,
        "a Choi state of trace 1 (": choi / d,
        "a Choi matrix with the output first": swapped,
        "trace 1 with the output first": swapped / d,
        "a χ matrix (": chi,
        "Qiskit's (from_chi": d * chi,
        "a Pauli transfer matrix (": ptm,
        "not divided by d": d * ptm,
        "a transposed Pauli": ptm.T,
        "a superoperator": sum(np.kron(k, k.conj()) for k in kraus),
    }


OWN = {
    "from_choi": "a Choi matrix (",
    "from_chi": "a χ matrix (",
    "from_ptm": "a Pauli transfer matrix (",
}


@pytest.mark.parametrize("d", [2, 4])
@pytest.mark.parametrize("reader", OWN)
def test_every_other_convention_is_named(rng, recwarn, reader, d):
    kraus = np.array(random_kraus(rng, d))
    for name, given in written_forms(kraus).items():
        recwarn.clear()
        try:
            channel = getattr(qt.Channel, reader)(given)
        except qt.InputError:  # it is not Hermitian, or not real, but the warning comes first
            assert name != OWN[reader]
        if name == OWN[reader]:
            assert not recwarn.list
            assert_close(channel.choi, qt.Channel.from_kraus(kraus).choi)
        else:
            assert name in str(recwarn.pop(qt.DataWarning).message)


def test_the_advice_for_a_swapped_choi_matrix_is_right(rng):
    kraus = np.array(random_kraus(rng, 2, 3))
    m = sum(np.outer(k.ravel(), k.ravel().conj()) for k in kraus).round(4)
    with pytest.warns(qt.DataWarning, match="output first") as caught:
        qt.Channel.from_choi(m, input_dim=2)
    shape = [*map(int, re.search(r"reshape\((.*?)\)", str(caught[0].message))[1].split(","))]
    mended = qt.Channel.from_choi(
        m.reshape(shape).transpose(1, 0, 3, 2).reshape(m.shape), input_dim=2
    )
    assert_close(mended.choi, qt.Channel.from_kraus(kraus).choi, 1e-4)


def test_lossy_and_rounded_channels_do_not_warn(rng, tmp_path):
    for _ in range(20):
        kraus = np.array(random_kraus(rng, 2))
        for channel in map(qt.Channel.from_kraus, (kraus, kraus * [1, 0.8], 0.9 * kraus)):
            assert_close(qt.Channel.from_choi(channel.choi.round(3)).choi, channel.choi, 1e-3)
            assert_close(qt.Channel.from_ptm(channel.ptm.round(3)).choi, channel.choi, 2e-3)
    half = qt.Channel.from_kraus([np.eye(2) / 2**0.5])  # whose Choi matrix has trace 1
    qt.save(tmp_path / "half", half)
    assert_close(qt.load(tmp_path / "half").then(qt.channels.identity()).choi, half.choi)


def test_relaxation_times_may_be_infinite():
    relaxation = qt.channels.thermal_relaxation
    assert_close(relaxation(np.inf, 100, 10).ptm, np.diag([1, np.exp(-0.1), np.exp(-0.1), 1]))
    assert_close(relaxation(np.inf, np.inf, 10).ptm, np.eye(4))
    with pytest.raises(qt.InputError, match="t2"):
        relaxation(50, np.inf, 10)
