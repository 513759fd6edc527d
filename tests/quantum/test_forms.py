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


def paper_values(s, form):
    """Equations 16 to 26, and their mirror image for form A."""
    x, y, z = s / max(1, np.linalg.norm(s) / (1 - 1e-6))
    mixed, side = np.sqrt(1 - x * x - y * y - z * z), 1 + z if form in "BC" else 1 - z
    y = y if form in "AC" else -y
    if form in "AB":
        return np.array([mixed / side, 1, x / side, y / side])
    across = x * x + y * y
    return np.array([mixed / across**0.5, 1, side * x / across, side * y / across])


@FORMS
@pytest.mark.parametrize(
    "s", [(0.3, -0.4, 0.5), (0.8, 0.7, -0.6), (0.3, 0.2, 0.96), (0.3, 0.2, -0.96)]
)
@pytest.mark.parametrize("times", [None, [[1, 3], [2, 2], [5, 1]]])
def test_a_qubit_starts_from_the_papers_values(form, s, times):
    counts = np.array([[500 + 500 * x, 500 - 500 * x] for x in s]) * (1 if times is None else times)
    data, t = (
        qt.Data(qt.Measurement.pauli(1), counts, exposure=times),
        paper_values(np.array(s), form),
    )
    if times is not None:  # unequal times weigh the inversion, but these counts have no noise
        assert_close(qt.bloch(qt.fit(data, method="linear")), s)
    assert_close(forms.starting_t(s, form), t, 1e-8)
    start = qt.fit(data, form=form, tol=1e9)  # a tolerance that the start itself meets
    assert start.iterations == 0
    assert_close(start.t, t / np.linalg.norm(t), 1e-8)
    fitter = qt.Fitter(data.measurement, exposure=times, form=form, tol=1e9)
    np.testing.assert_array_equal(fitter.fit_many([counts]).rho[0], start.rho)


def test_a_fit_says_when_it_left_its_form(tmp_path):
    def fit(p, seed):
        data = qt.simulate(qt.states.werner(p), qt.Measurement.pauli(2), 10**7, seed=seed)
        return qt.fit(data, form="D", tol=1e-5)

    stayed, slow = fit(0.5, 1), [fit(0.9999, seed) for seed in range(12)]  # about half leave
    left = max(slow, key=lambda x: x.iterations)
    assert (stayed.left_form, left.left_form, qt.fit(left.data).left_form) == (False, True, False)
    assert stayed.iterations < 2000 < left.iterations
    assert "singular stretch" in repr(left)
    assert "singular stretch" not in repr(stayed)
    qt.save(tmp_path / "saved", left)
    assert qt.load(tmp_path / "saved").left_form
