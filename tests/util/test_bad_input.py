import contextlib
import itertools
import pickle
import warnings

import numpy as np
import pytest
from independent import assert_close

import qtomo as qt

PAULI, COUNTS = qt.Measurement.pauli(1), np.array([[60, 40], [50, 50], [90, 10]])
DATA = qt.Data(PAULI, COUNTS)


def with_entry(value):
    return [[60, 40], [50, value], [90, 10]]


REFUSED = {
    r"counts\[1, 1\] is nan": lambda: qt.Data(PAULI, with_entry(np.nan)),
    r"counts\[1, 1\] is -3": lambda: qt.Data(PAULI, with_entry(-3)),
    r"counts\[1, 1\] is inf": lambda: qt.Fitter(PAULI).fit(with_entry(np.inf)),
    r"counts\[1, 1\] is -1": lambda: qt.Fitter(PAULI).fit_into(
        np.array(with_entry(-1.0)), np.empty((2, 2), complex)
    ),
    "counts must be real": lambda: qt.Data(PAULI, with_entry(1j)),
    "counts must be a regular array": lambda: qt.Data(PAULI, [[1, 2], [3]]),
    "counts has masked": lambda: qt.Data(PAULI, np.ma.masked_equal(COUNTS, 10)),
    "all zero": lambda: qt.Data(PAULI, 0 * COUNTS),
    r"shape \(3, 2\), got \(2, 3\)": lambda: qt.Data(PAULI, COUNTS.T),
    "exposure must be non-negative": lambda: qt.Data(PAULI, COUNTS, exposure=-1),
    "zero where the exposure is zero": lambda: qt.Data(PAULI, COUNTS, exposure=[1, 0, 1]),
    "background must be a number": lambda: qt.Data(PAULI, COUNTS, background=[1, 2, 3, 4]),
    "'HQ'": lambda: qt.Measurement.from_labels(["HH", "HQ"]),
    "one length": lambda: qt.Measurement.from_labels(["H", "HV"]),
    "got '01 00'; in a wider register, use_bits=": lambda: qt.Data.from_dict({"XZ": {"01 00": 1}}),
    "strings of 2 bits, got '012'": lambda: qt.Data.from_dict({"XZ": {"012": 1}}),
    r"operators\[1\] has the eigenvalue -1": lambda: qt.Measurement.from_operators(
        [np.eye(2), np.diag([1, -1])]
    ),
    r"\(K, d, d\) or \(S, O, d, d\), got \(1, 2, 3\)": lambda: qt.Measurement.from_operators(
        np.ones((1, 2, 3))
    ),
    r"\(K, d\) or \(S, O, d\), got \(0, 2\)": lambda: qt.Measurement.from_kets(np.ones((0, 2))),
    r"\(d, d\), got \(2,\)": lambda: qt.nearest_state([1, 0]),
    r"\(d, d\), got \(2, 2, 2\)": lambda: qt.nearest_state(np.ones((2, 2, 2))),
    "non-zero length": lambda: qt.Measurement.from_kets([[1, 0], [0, 0]]),
    "readout": lambda: qt.Measurement.pauli(1, readout=[[0.9, 0.1], [0.2, 0.8]]),
    "from 1 to 10, got 40": lambda: qt.Measurement.pauli(40),
    "limit": lambda: qt.Measurement.product([qt.Measurement.pauli(6)] * 3),
    "would take": lambda: qt.Measurement.pauli(8).operators(),
    "method must be one of": lambda: qt.fit(DATA, method="MLE!"),
    "rank must be": lambda: qt.fit(DATA, rank=3),
    "tol must be": lambda: qt.fit(DATA, tol=0),
    "start must have dimension 2": lambda: qt.fit(DATA, start=[1, 0, 0]),
    "data must be a Data": lambda: qt.fit(COUNTS),
    "out must be": lambda: qt.Fitter(PAULI).fit_into(COUNTS, np.empty((2, 2))),
    "not Hermitian": lambda: qt.purity([[0.5, 0.5], [0, 0.5]]),
    "trace 1": lambda: qt.entropy(np.eye(2)),
    "not positive": lambda: qt.fidelity(np.diag([1.5, -0.5]), np.eye(2) / 2),
    "same dimension": lambda: qt.fidelity([1, 0], [1, 0, 0]),
    "no state gives": lambda: qt.fit(qt.Data(PAULI, COUNTS, background=1000)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_the_error_names_the_cause(message):
    with pytest.raises(qt.InputError, match=message):
        REFUSED[message]()


def test_arrays_of_any_type_and_layout_give_the_same_fit():
    locked = COUNTS.astype(float)
    locked.flags.writeable = False
    layouts = [COUNTS.tolist(), locked, np.asfortranarray(COUNTS), COUNTS.repeat(2, 1)[:, ::2]]
    layouts += [COUNTS.astype(kind) for kind in (np.float32, np.uint8, ">f8", object, complex)]
    fitter, expected = qt.Fitter(PAULI), qt.fit(DATA).rho
    for counts in layouts:
        out = np.zeros((2, 4), complex)[:, ::2]
        fitter.fit_into(counts, out)
        for rho in (out, fitter.fit(counts).rho, qt.fit(qt.Data(PAULI, counts)).rho):
            np.testing.assert_array_equal(rho, expected)


def test_a_fit_that_stops_short_warns_and_says_so():
    data = qt.simulate(qt.states.ghz(3), qt.Measurement.pauli(3), 500, seed=1)
    with pytest.warns(qt.ConvergenceWarning, match="did not converge"):
        fit = qt.fit(data, max_iterations=1)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_results_are_immutable_and_do_not_share_the_callers_arrays():
    counts = COUNTS.astype(float)
    fit = qt.fit(qt.Data(PAULI, counts))
    counts[:] = 0
    np.testing.assert_array_equal(fit.data.counts, COUNTS)
    for held in (fit, pickle.loads(pickle.dumps(fit))):
        with pytest.raises(AttributeError, match="immutable"):
            held.gap = 0
        with pytest.raises(ValueError, match="read-only"):
            held.rho[0, 0] = 0
        assert_close(qt.bloch(held), [0.2, 0, 0.8], 1e-6)


JUNK = [
    None, "x", -1, 0, 2, 1e308, np.nan, 1j, [], [[]], {}, object(), np.zeros((2, 2)), np.eye(2) / 2,
    np.full((2, 2), 1e308), np.full((3, 2), 1e-320), np.ones((2, 0, 2)), [1, 0], PAULI, DATA,
]  # fmt: skip
CALLS = [
    qt.fidelity, qt.trace_distance, qt.Data, qt.measure, qt.process_fidelity, qt.HomodyneData,
    qt.pearson_chi2, qt.fidelity_interval, qt.photon_data, qt.analyser, qt.bootstrap,
    lambda a, b: qt.simulate(a, PAULI, b),
    lambda a, b: qt.fit(DATA, start=a, tol=b),
    lambda a, b: qt.fit(qt.Data(PAULI, COUNTS, exposure=a, background=b)),
    lambda a, b: qt.Fitter(PAULI).fit_into(a, b),
    lambda a, b: qt.wigner(a, b, b),
    lambda a, b: qt.bayes_qubit(a, kappa=b),
    lambda a, b: qt.ProcessData(a, PAULI, b),
]  # fmt: skip
SINGLES = [
    qt.purity, qt.entropy, qt.concurrence, qt.negativity, qt.sqrtm, qt.nearest_state, qt.bloch,
    qt.from_bloch, qt.from_correlators, qt.from_stokes, qt.Measurement.from_kets, qt.Data.from_dict,
    qt.Measurement.from_operators, qt.Measurement.from_labels, qt.Measurement.product, qt.Fitter,
    qt.Fitter(PAULI).fit_many, qt.Channel.from_kraus, qt.Channel.from_choi, qt.Channel.from_ptm,
    qt.min_fidelity, qt.fit_process, qt.fit_homodyne, qt.photon_statistics, qt.forms.t_to_rho,
]  # fmt: skip


@pytest.mark.parametrize(("calls", "arity"), [(SINGLES, 1), (CALLS, 2)])
def test_junk_raises_only_input_errors(calls, arity):
    others = []
    for call, arguments in itertools.product(calls, itertools.product(JUNK, repeat=arity)):
        try:
            with warnings.catch_warnings(), contextlib.suppress(qt.InputError):
                warnings.simplefilter("ignore")
                call(*arguments)
        except Exception as error:
            others.append((call, arguments, error))
    assert others == []
