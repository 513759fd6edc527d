import numpy as np
import pytest
from independent import assert_close, pauli_operators, random_rho, sample_rows

import qtomo as qt
from qtomo import forms

FORMS = pytest.mark.parametrize("form", "ABCD")
AWKWARD = [
    (0, 0, 1),
    (0, 0, -1),
    (0, 0, 0.3),
    (0, 0, 0),
    (1, 0, 0),
    (0.8, 0.8, 0.8),
    (0.3, -0.4, 0.5),
]


def test_the_qubit_matrices():
    t, z = [1, 2, 3, 4], 3 + 4j
    written = {
        "A": [[1, 0], [z, 2]],
        "B": [[2, z], [0, 1]],
        "C": [[0, 1], [z, 2]],
        "D": [[2, z], [1, 0]],
    }
    for form, matrix in written.items():
        np.testing.assert_array_equal(forms.t_matrix(t, form), matrix)
    assert_close(forms.t_to_rho([1, 2, 0, 0], "D"), np.diag([1, 0]))


@FORMS
@pytest.mark.parametrize("d", [2, 3, 8])
def test_parameters_and_states_convert_both_ways(rng, form, d):
    for rho in (random_rho(rng, d), random_rho(rng, d, 1), np.diag(np.eye(d)[-1])):
        t = forms.rho_to_t(rho, form)
        assert t.shape == (d * d,)
        assert_close(forms.t_to_rho(t, form), rho)


@FORMS
@pytest.mark.parametrize("s", AWKWARD)
def test_starting_values_give_the_measured_state_or_the_nearest(form, s):
    inside = np.array(s) / max(1, np.linalg.norm(s))
    assert_close(qt.bloch(forms.t_to_rho(forms.starting_t(s, form), form)), inside, 2e-6)


@FORMS
@pytest.mark.parametrize("s", AWKWARD)
def test_unstable_starts_and_optima_still_converge(form, s):
    data = qt.Data(qt.Measurement.pauli(1), [[500 + 500 * x, 500 - 500 * x] for x in s])
    best = qt.fit(data, tol=1e-8).rho
    for start in (None, [1, 0], [0, 1], np.eye(2) / 2):
        fit = qt.fit(data, form=form, start=start, tol=1e-6)
        assert_close(fit.rho, best, 1e-5)
        assert_close(forms.t_to_rho(fit.t, form), fit.rho)


def test_the_backup_rule():
    poles = [(0, 0, 0.99), (0, 0, -0.99), (0, 0, 0)]
    assert [forms.stable_form(s) for s in poles] == ["B", "A", "A"]
    assert [forms.stable_form(s, "B") for s in poles] == ["B", "A", "B"]


def test_the_four_forms_agree_ever_more_closely(rng):
    counts = sample_rows(rng, pauli_operators(2), random_rho(rng, 4, 1, 0.02), 300)
    data = qt.Data(qt.Measurement.pauli(2), counts)
    loose, tight = qt.check_forms(data, tol=1), qt.check_forms(data, tol=1e-7)
    assert tight.converged
    assert tight.disagreement < 1e-6 < loose.disagreement < 0.01


@FORMS
def test_the_parameters_describe_the_state_when_the_operators_need_whitening(james_file, form):
    fit = qt.fit(qt.load(james_file), form=form)
    assert_close(forms.t_to_rho(fit.t, form), fit.rho)
