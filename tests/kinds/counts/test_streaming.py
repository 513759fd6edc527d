import contextlib
import copy
import itertools
import warnings

import numpy as np
import pytest
from independent import assert_close, assert_physical, pauli_operators, random_rho, sample_rows

import qtomo as qt

ONE, TWO = qt.Measurement.pauli(1), qt.Measurement.pauli(2)


def test_single_outcomes_equal_the_batch_and_a_state_is_always_there(rng):
    counts, stream = (
        sample_rows(rng, pauli_operators(2), random_rho(rng, 4), 20),
        qt.StreamingFitter(TWO),
    )
    assert_close(stream.rho, np.eye(4) / 4)
    for (row, outcome), count in np.ndenumerate(counts):
        for _ in range(count):
            stream.add_outcome(TWO.labels[row], f"{outcome:02b}")
        assert_physical(stream.rho)
    np.testing.assert_array_equal(stream.rho, qt.fit(qt.Data(TWO, counts)).rho)


def test_what_is_not_yet_seen_is_reported():
    stream = qt.StreamingFitter(ONE)
    stream.add([9, 1], "Z")
    assert "Bloch x" in stream.fit().undetermined
    stream.add([[5, 5], [5, 5], [0, 0]])
    assert stream.fit().undetermined is None


def test_a_window_and_a_decay_weigh_the_past_as_stated(rng):
    blocks = rng.integers(1, 99, (23, 3, 2))
    windowed, decayed = qt.StreamingFitter(ONE, window=5), qt.StreamingFitter(ONE, decay=0.8)
    for block in blocks:
        windowed.add(block)
        decayed.add(block)
    assert_close(windowed.data.counts, blocks[-5:].sum(0))
    assert_close(decayed.data.counts, np.tensordot(0.8 ** np.arange(23)[::-1], blocks, 1), 1e-10)


def test_projections_are_weighed_by_the_time_spent_on_each():
    stream = qt.StreamingFitter(qt.Measurement.from_labels(list("HVDR")), background=10)
    for label, rate, time in (
        ("H", 900, 1),
        ("V", 100, 3),
        ("D", 500, 2),
        ("R", 700, 1),
        ("H", 900, 4),
    ):
        stream.add((rate + 10) * time, label, time=time)
        assert_physical(stream.rho)
    assert_close(qt.bloch(stream.rho), [0, 0.4, 0.8], 1e-4)


def test_a_refused_addition_changes_nothing():
    stream = qt.StreamingFitter(ONE, decay=0.5)
    stream.add([8, 2], "X")
    for bad in (
        lambda: stream.add([1, -1], "X"),
        lambda: stream.add_outcome("Q", 0),
        lambda: stream.add_outcome("X", 2),
    ):
        with pytest.raises(qt.InputError):
            bad()
    assert stream.data.counts.tolist() == [[8, 2], [0, 0], [0, 0]]


@pytest.mark.parametrize("labels", ["XYZ", "HVDR"])
def test_there_is_a_state_while_counts_are_at_the_background(labels):
    stream = qt.StreamingFitter(qt.Measurement.from_labels(list(labels)), background=50)
    shape = (3, 2) if labels == "XYZ" else (4,)
    stream.add(np.full(shape, 48))
    assert np.linalg.eigvalsh(stream.rho)[0] > -1e-12
    assert abs(np.trace(stream.rho) - 1) < 1e-12
    stream.add(
        np.reshape(
            [552, 552, 552, 552, 1052, 52] if labels == "XYZ" else [1052, 52, 552, 552], shape
        )
    )
    assert stream.rho[0, 0].real > 0.99


def test_a_copy_goes_on_by_itself():
    stream = qt.StreamingFitter(ONE, window=2)
    stream.add([[9, 1], [5, 5], [5, 5]])
    other = copy.copy(stream)
    for _ in range(3):
        other.add([[0, 10], [5, 5], [5, 5]])
    stream.add([[7, 3], [5, 5], [5, 5]])
    assert [x.data.counts[0].tolist() for x in (stream, other)] == [[16, 4], [0, 20]]


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_blocked_beam_gives_no_state_in_silence(rng, n):
    labels = ["".join(x) for x in itertools.product("HVDARL", repeat=n)]
    projections = qt.Measurement.from_labels(labels)
    stream, fitted = qt.StreamingFitter(projections, window=1, background=20), 0
    for counts in rng.poisson(20, (60, len(labels))):
        stream.add(counts)
        assert_close(stream.rho, np.eye(2**n) / 2**n)
        assert np.isnan(stream.gap)
        for fit in (stream.fit, lambda: qt.fit(stream.data)):
            with warnings.catch_warnings(record=True) as caught, contextlib.suppress(qt.InputError):
                warnings.simplefilter("always")
                dark = fit()
                fitted += 1
                assert "could come from the scatter of the background" in str(caught[0].message)
    assert fitted > 40
    with warnings.catch_warnings(action="ignore"):
        assert "the background" in qt.bootstrap(dark, 60, seed=1).estimate(qt.purity).caveat

    # A signal as large as the background is a state again.
    stream.add(rng.poisson(20 + 20 * 2**n * projections.probabilities(qt.states.ket("H" * n))))
    assert stream.fit().rho[0, 0].real == stream.rho[0, 0].real > 0.7


def test_live_error_bars_are_those_of_a_fit(rng):
    stream, rho = qt.StreamingFitter(TWO, window=3), random_rho(rng, 4, 2)
    with pytest.raises(qt.InputError, match="no counts"):
        stream.estimate(qt.purity)
    for _ in range(5):
        stream.add(sample_rows(rng, pauli_operators(2), rho, 300))
    fit = qt.fit(qt.Data(TWO, stream.data.counts))
    for measure in (qt.concurrence, lambda x: x[0, 1]):
        live, expected = stream.estimate(measure, level=0.9), fit.estimate(measure, level=0.9)
        for name in ("value", "corrected", "std", "low", "high", "level", "caveats"):
            assert getattr(live, name) == getattr(expected, name)


@pytest.mark.parametrize("labels", ["XYZ", "HVDARL"])
def test_error_bars_under_decay_are_those_of_a_weighted_mean(rng, labels, tmp_path):
    """⟨Z⟩ is a weighted mean of shots of ±1, so its variance is (1 − z²) Σ w² n / (Σ w n)²."""
    stream = qt.StreamingFitter(qt.Measurement.from_labels(list(labels)), decay=0.8)
    weights, shots = [], []
    for k in range(40):
        n, row = 1000 * rng.integers(1, 9), rng.integers(3)
        counts = n * np.array([0.8, 0.2] if row == 2 else [0.5, 0.5])
        if labels == "XYZ":
            stream.add(counts, row)
        else:
            stream.add(counts, qt.Measurement.from_labels(list(["DA", "RL", "HV"][row])), time=n)
        weights.append(0.8 ** (39 - k) * (row == 2))
        shots.append(n)
    variance = (1 - 0.6**2) * np.dot(np.square(weights), shots) / np.dot(weights, shots) ** 2
    qt.save(tmp_path / "fit.qtomo", stream.fit())
    for source in (stream, qt.load(tmp_path / "fit.qtomo"), qt.fit(stream.data)):
        std = source.estimate(qt.expectation, "Z").std
        assert std == pytest.approx(variance**0.5, rel=1e-3 if labels == "XYZ" else 0.1)


def test_under_decay_the_bootstrap_and_the_test_of_the_fit_are_right(rng):
    rho, fits = random_rho(rng, 4, noise=0.5), []
    for _ in range(200):
        stream = qt.StreamingFitter(TWO, decay=0.7)
        for _ in range(15):
            stream.add(sample_rows(rng, pauli_operators(2), rho, 200))
        fits.append(stream.fit())
    assert np.mean([fit.chi2 for fit in fits]) == pytest.approx(12, abs=1)
    assert fits[0].expected.sum() == pytest.approx(fits[0].data.counts.sum())
    scatter = np.std([qt.purity(fit) for fit in fits])
    std = qt.bootstrap(fits[0], 1000, seed=1).estimate(qt.purity).std
    assert std == pytest.approx(scatter, rel=0.15)
