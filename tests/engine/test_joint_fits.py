"""An apparatus that is fitted with a state or a channel."""

import itertools
import warnings

import numpy as np
import pytest
from independent_apparatus import (
    angles_of,
    born,
    channel_kets,
    fisher_errors,
    joint_optimum,
    signed_deviances,
)

import qtomo as qt
from qtomo._engine.apparatus.expansion import second_order
from qtomo._experiment.measurement import grid_of

Uncertain, WavePlates = qt.apparatus.Uncertain, qt.apparatus.WavePlates
WIDTHS = np.array([1, 1, 0.01, 0.01] * 2)
ANGLES = angles_of("HVDARL")
READOUT = [[0.98, 0.04], [0.02, 0.96]]


def own_function(x):
    return qt.Measurement.from_kets(channel_kets(*ANGLES, x))


def plates(detectors=2, angles=ANGLES):
    return WavePlates(*angles, 1, retardance_error=0.01, degrees=True, detectors=detectors)


def noisy_ket(rng, noise, dim=4):
    return qt.states.with_white_noise(qt.states.random_ket(dim, seed=rng), noise)


def pairs(rng, noise=0.05, shots=20_000, x=None):
    x = rng.normal(0, WIDTHS) if x is None else x
    counts = rng.poisson(shots * born(channel_kets(*ANGLES, x), noisy_ket(rng, noise)))
    return qt.Data(plates().measurement, counts), x


def codes(result):
    return [caveat.code for caveat in result.caveats]


def cost_of(fit, widths):
    return fit.deviance + ((fit.calibration.value / widths) ** 2).sum()


@pytest.mark.parametrize("noise", [0.1, 0])
def test_the_optimum_is_that_of_an_independent_optimiser(rng, noise):
    data, x = pairs(rng, noise)
    shots = data.counts.sum(1, keepdims=True)
    fits = [
        qt.fit(data, apparatus=a, tol=1e-5) for a in (plates(), Uncertain(own_function, WIDTHS))
    ]
    x = (
        x if noise else fits[0].calibration.value
    )  # on the boundary the other stalls if it starts far

    def expected(s, x):
        return shots * born(channel_kets(*ANGLES, x), s)

    cost, rho, best = joint_optimum(data.counts, expected, WIDTHS, fits[0].rho, x)
    for fit in fits:
        assert fit.converged
        assert max(fit.gap, fit.apparatus.stationarity) <= 1e-5
        assert cost_of(fit, WIDTHS) < cost + 1e-4
        assert abs((fit.calibration.value - best) / fit.calibration.std).max() < 0.1
        if noise:  # on the boundary the other's Jacobian is singular, and it stops short
            assert qt.trace_distance(fit, rho) < 1e-4
            np.testing.assert_allclose(
                fit.calibration.std, fisher_errors(expected, WIDTHS, rho, best), 2e-3
            )


def test_the_gap_holds_for_the_fitted_operators(rng):
    fit = qt.fit(data := pairs(rng, 0)[0], apparatus=plates())
    kets = channel_kets(*ANGLES, fit.calibration.value)
    np.testing.assert_allclose(
        fit.apparatus.measurement.probabilities(fit), born(kets, fit.rho), atol=1e-13
    )
    r = np.einsum("sk,ski,skj->ij", data.counts / born(kets, fit.rho), kets, kets.conj())
    assert np.linalg.eigvalsh(r)[-1] - data.counts.sum() <= fit.gap + 1e-6 <= 0.1
    assert fit.chi2 < fit.nominal.chi2 == pytest.approx(qt.fit(data).chi2, abs=0.5)
    assert codes(fit) == ["local_optimum"]
    assert all(word in repr(fit) for word in ("stationarity", "half-wave zero", "only the prior"))
    assert (qt.fit(data).apparatus, qt.fit(data).calibration, qt.fit(data).nominal) == (None,) * 3


def test_one_detector_with_times_and_a_background(rng):
    angles, x = angles_of("HVDARL"), rng.normal(0, WIDTHS)
    times, background = rng.uniform(1, 3, 36), rng.uniform(0, 50, 36)

    def expected(s, x):
        return 10**4 * times * born(channel_kets(*angles, x)[:, 0], s) + background

    counts, apparatus = rng.poisson(expected(noisy_ket(rng, 0.1), x)), plates(1, angles)
    data = qt.Data(apparatus.measurement, counts, exposure=times, background=background)
    fit = qt.fit(data, apparatus=apparatus, tol=1e-3)
    cost, rho, *_ = joint_optimum(counts, expected, WIDTHS, fit.rho, x)
    assert cost_of(fit, WIDTHS) == pytest.approx(cost, abs=0.005)
    assert qt.trace_distance(fit, rho) < 1e-3
    assert fit.intensity == pytest.approx(10**4, rel=0.02)


def test_a_turn_of_each_photons_frame_is_left_to_the_prior(rng):
    """Turning the quarter-wave plate by α and the half-wave plate by α / 2 turns the light by α."""
    apparatus = WavePlates(*ANGLES, 1, degrees=True, detectors=2)
    fit = qt.fit(pairs(rng, x=np.zeros(8))[0], apparatus=apparatus)
    wanted = [[1, 0.5, 0, 0], [0, 0, 1, 0.5]]
    np.testing.assert_allclose(fit.apparatus.prior_only, wanted, atol=0.01)
    assert repr(fit).count("which turns the frame") == 2
    # The frame has the prior variance of its two terms, and a degree of freedom is spent on each of
    # the other two combinations.
    np.testing.assert_allclose(fit.calibration.std, [0.8**0.5, 0.2**0.5] * 2, 0.02)
    assert fit.dof == fit.nominal.dof - 2 == 36 * 3 - 15 - 2


def test_a_free_source_is_the_likelihood_given_each_settings_total(rng):
    labels, efficiencies = [a + b for a in "HDR" for b in "HDR"], np.array([[1, 0.6], [1, 0.8]])
    kets, gains = channel_kets(*angles_of("HDR")), np.kron(*efficiencies)
    strengths = rng.uniform(0.1, 2, (9, 1))
    counts = rng.poisson(50_000 * strengths * gains * born(kets, noisy_ket(rng, 0.1)))
    data = qt.photon_data(labels, counts, efficiencies=efficiencies, drift="fit")
    fit = qt.fit(data, tol=1e-3)

    def conditional(s, _):
        p = gains * born(kets, s)
        return counts.sum(1, keepdims=True) * p / p.sum(1, keepdims=True)

    cost, rho, *_ = joint_optimum(counts, conditional, np.ones(0), fit.rho, np.ones(0))
    assert fit.deviance == pytest.approx(cost, abs=0.005)
    assert qt.trace_distance(fit, rho) < 2e-4
    np.testing.assert_allclose(fit.apparatus.strengths, strengths.ravel() / strengths.mean(), 0.04)
    assert (fit.dof, fit.misfit, fit.calibration.value.shape) == (27 - 15, None, (9,))
    assert "drift='fit'" in fit.nominal.misfit
    assert "apparatus=" in fit.nominal.misfit


def test_fitted_efficiencies_free_the_totals_of_multinomial_rows(rng):
    apparatus, x = Uncertain.exact(qt.Measurement.pauli(2)).with_efficiencies(0.2), [0.25, -0.15]
    p = apparatus.make(x).probabilities(rho := noisy_ket(rng, 0.1))
    counts = rng.multinomial(rng.integers(10**5, 10**6, 9), p / p.sum(1, keepdims=True))
    fit = qt.fit(qt.Data(apparatus.measurement, counts), apparatus=apparatus)
    assert abs((fit.calibration.value - x) / fit.calibration.std).max() < 3
    assert fit.calibration.std.max() < 0.02
    assert qt.trace_distance(fit, rho) < 0.01
    assert len(fit.apparatus.names) == 2 + 9


def test_a_setting_without_counts_and_a_zero_width_are_harmless(rng):
    counts = pairs(rng)[0].counts.copy()
    counts[0] = 0
    apparatus = Uncertain(own_function, WIDTHS * [1, 1, 1, 1, 1, 1, 1, 0]).with_free_source()
    fit = qt.fit(qt.Data(apparatus.measurement, counts), apparatus=apparatus)
    assert fit.converged
    assert fit.calibration.value[7] == fit.calibration.std[7] == 0
    assert fit.expected[0].sum() < 2
    assert fit.misfit is None


def test_the_function_is_called_a_bounded_number_of_times(rng):
    calls = []
    apparatus = Uncertain(lambda x: calls.append(x) or own_function(x), WIDTHS)
    fit = qt.fit(pairs(rng, shots=5000)[0], apparatus=apparatus)
    assert len(calls) <= 3 * (8 + 2) + 2
    calls.clear()
    qt.bootstrap(fit, 60, seed=1)
    assert len(calls) == 1 + 8 * 9 + 4  # the fit's own point, the expansion's, and its test
    qt.bootstrap(fit, 300, seed=1), fit.estimate(qt.purity)
    assert len(calls) == 77


def product_pairs(seed, noise, shots):
    rng = np.random.default_rng(seed)
    x, rho = rng.normal(0, WIDTHS), qt.states.with_white_noise(qt.states.ket("HH"), noise)
    return qt.Data(
        plates().measurement, rng.poisson(shots * born(channel_kets(*ANGLES, x), rho))
    ), x


@pytest.mark.filterwarnings("ignore:the counts do not single out")
def test_a_product_state_finds_a_minimum_as_good_as_the_true_one():
    for seed in range(12):
        data, x = product_pairs(seed, 0, 10**5)
        at_truth = qt.fit(qt.Data(own_function(x), data.counts))
        fit = qt.fit(data, apparatus=plates())
        assert cost_of(fit, WIDTHS) < at_truth.deviance + ((x / WIDTHS) ** 2).sum() + 1


def test_the_intervals_hold_every_apparatus_that_fits_a_product_state(tmp_path):
    cases = [product_pairs(seed, 0.01, 5000) for seed in range(12)]
    with pytest.warns(qt.TomographyWarning, match="do not single out one apparatus"):
        fits = [qt.fit(data, apparatus=plates()) for data, _ in cases]
    misses = []
    for fit, (_, x) in zip(fits, cases, strict=True):
        found = fit.calibration
        misses.append(np.maximum(found.low - x, x - found.high) / WIDTHS)
    assert np.mean(np.array(misses) > 0) < 0.1
    assert np.max(misses) < 1
    assert "ambiguous_apparatus" in codes(fit)
    qt.save(tmp_path / "fit", fit)
    np.testing.assert_array_equal(qt.load(tmp_path / "fit").calibration.low, found.low)


def test_an_apparatus_without_any_width_warns(rng):
    with pytest.warns(qt.DataWarning, match="nothing of it is fitted"):
        fit = qt.fit(pairs(rng, x=0 * WIDTHS)[0], apparatus=plates().with_errors(0))
    assert "-0 nats" not in str(fit)


def test_a_function_that_has_changed_since_the_fit_is_refused(rng):
    offset = np.zeros(8)
    fit = qt.fit(pairs(rng)[0], apparatus=Uncertain(lambda x: own_function(x + offset), WIDTHS))
    offset[0] = 0.5
    with pytest.raises(qt.InputError, match="no longer gives"):
        qt.bootstrap(fit, 100)


@pytest.mark.parametrize("form", ["kets", "phases", "operators", "product", "large"])
def test_the_expansion_has_third_order_errors(rng, form):
    angles = angles_of("HDR", 4) if form == "large" else ANGLES
    apparatus = plates(2, angles)

    def grids(points):
        for u in points:
            kets = channel_kets(*angles, u * apparatus.widths)
            kets = kets * np.exp(1j * rng.uniform(0, 6, (*kets.shape[:2], 1)) * (form == "phases"))
            made = apparatus.make(u * apparatus.widths) if form == "product" else None
            made = made or qt.Measurement.from_kets(kets)
            yield grid_of(
                qt.Measurement.from_operators(made.operators()) if form == "operators" else made
            )

    n, rho = 3, noisy_ket(rng, 0, apparatus.measurement.dim)
    spread = rng.normal(size=(n, len(apparatus.widths))) / n**0.5
    errors, direction = [], rng.normal(size=n)
    for size in (0.5, 0.25):
        here = next(grids([0 * spread[0]]))
        expansion = second_order(
            lambda x: [*grids(x @ spread)], np.zeros(n), here, size**2 * np.eye(n)
        )
        exact = born(
            channel_kets(*angles, size * direction @ spread * apparatus.widths), rho
        ).ravel()
        found = expansion.born(0).probabilities(size * direction, rho)
        errors.append(abs(found - exact).max())
        assert found.min() > -1e-15
    assert errors[0] < 2e-4
    assert errors[0] / errors[1] == pytest.approx(8, rel=0.25)


def thermal_apparatus(n, width=0.003):
    """A user's own function, whose inputs are plain matrices in no particular order of sites."""
    labels = ["".join(x) for x in itertools.product("HVDR", repeat=n)]

    def make(x):
        each = [
            [qt.states.with_white_noise(qt.states.ket(k), 0.04 + 2 * p) for k in "HVDR"] for p in x
        ]
        inputs = [np.kron(*parts) if n == 2 else parts[0] for parts in itertools.product(*each)]
        return inputs, qt.Measurement.pauli(n, readout=READOUT)

    return Uncertain(make, [width] * n), labels


@pytest.mark.parametrize("n", [1, 2])
def test_uncertain_preparations_enter_the_error_of_a_gate(rng, n):
    """With the excitation p, a perfect gate seems to have the fidelity 1 − 1.5 p for each qubit."""
    apparatus, _ = thermal_apparatus(n)
    gate = qt.Channel.from_unitary(
        np.linalg.qr(rng.normal(size=(2**n, 2 ** (n + 1))).view(complex))[0]
    )
    noise = qt.channels.depolarizing(0.002)
    channel = (noise if n == 1 else noise.tensor(noise)) @ gate
    data = qt.simulate_process(channel, apparatus.inputs, apparatus.measurement, 10**6, seed=rng)
    plain, wanted = qt.fit(data), 1.5 * 0.003 * n**0.5 / 0.96
    with (
        pytest.warns(qt.DataWarning, match="almost any model")
        if n == 1
        else warnings.catch_warnings()
    ):
        joint = qt.fit(data, apparatus=apparatus)
    assert qt.process_fidelity(joint, plain) > 0.9999
    assert joint.estimate(qt.process_fidelity, gate).std == pytest.approx(wanted, rel=0.15)
    for ensemble in (
        qt.bootstrap(joint, 60, seed=1),
        qt.bootstrap(plain, 60, seed=1, apparatus=apparatus),
    ):
        # Positivity cuts off the upper half of the scatter.
        assert 0.45 * wanted < ensemble.estimate(qt.process_fidelity, gate).std < wanted
    assert plain.estimate(qt.process_fidelity, gate).std < wanted / 8


def test_noise_does_not_pull_the_preparations_of_a_good_gate(rng):
    apparatus, _ = thermal_apparatus(2)
    gate = qt.Channel.from_unitary(np.diag([1, 1, 1, -1]))
    data = qt.simulate_process(gate, apparatus.inputs, apparatus.measurement, 10**4, seed=rng)
    fit = qt.fit(data, apparatus=apparatus)
    assert fit.converged
    assert fit.apparatus.holds_prior_only
    assert abs(fit.calibration.value).max() < 1e-5
    assert qt.process_fidelity(fit, gate) == pytest.approx(
        qt.process_fidelity(fit.nominal, gate), 1e-4
    )
    assert "were held" in fit.methods()


def test_positivity_moves_a_parameter_if_the_counts_demand_it(rng):
    """A Bloch vector cannot be longer than 1, so the readout must be better than it was thought."""
    apparatus = Uncertain.exact(qt.Measurement.pauli(2)).with_readout(READOUT, 0.005)
    true = apparatus.make([-0.006] * 4)
    counts = qt.simulate(ket := qt.states.random_ket(4, seed=rng), true, 10**6, seed=rng).counts
    fit = qt.fit(qt.Data(apparatus.measurement, counts), apparatus=apparatus)
    assert not fit.apparatus.holds_prior_only
    assert fit.calibration.value.mean() == pytest.approx(-0.006, abs=0.001)
    assert (fit.misfit, bool(fit.nominal.misfit)) == (None, True)
    estimate = fit.estimate(qt.fidelity, ket)
    assert estimate.high == 1
    assert estimate.value > 1 - 2 * estimate.std
    narrow = Uncertain.exact(qt.Measurement.pauli(2)).with_readout(READOUT, 0.0005)
    with pytest.warns(qt.DataWarning, match="positivity would pull"):
        assert qt.fit(fit.data, apparatus=narrow).apparatus.holds_prior_only


def test_pulse_errors_of_a_lossy_process_are_found(rng):
    ideal = Uncertain.exact(qt.Measurement.pauli(1), list("HVDARL"))

    def make(x):  # the inputs D and R are under-rotated, which no channel can mimic
        kets = [qt.states.ket(k) for k in "HVDARL"]
        kets[2], kets[4] = (
            [np.cos(np.pi / 4 + x[0]), z * np.sin(np.pi / 4 + x[0])] for z in (1, 1j)
        )
        return kets, ideal.measurement

    channel = qt.Channel.from_kraus(
        [np.diag([0.9, 0.7]), [[0, 0.3], [0.2, 0]], np.diag([0.1, -0.2])]
    )
    taken = qt.simulate_process(channel, *make([0.03]), 10**6, seed=rng)
    for given, options in (({"sent": taken.sent}, {}), ({}, {"lossy": True})):
        data = qt.ProcessData(ideal.inputs, ideal.measurement, taken.counts, **given)
        fit = qt.fit(data, apparatus=Uncertain(make, 0.05), **options)
        assert fit.calibration.value[0] == pytest.approx(0.03, abs=3 * fit.calibration.std[0])
        assert fit.calibration.std[0] < 1e-3
        assert (fit.misfit, bool(fit.nominal.misfit)) == (None, True)


def test_conjugate_gradients_find_the_information_of_five_qubits(rng):
    apparatus = Uncertain.exact(qt.Measurement.pauli(5)).with_efficiencies(0.1)
    x, rho = rng.normal(0, 0.1, 5), noisy_ket(rng, 0.5, 32)
    counts = rng.poisson(10**4 * apparatus.make(x).probabilities(rho))
    fit = qt.fit(qt.Data(apparatus.measurement, counts, exposure=1), apparatus=apparatus)
    operators, mean = fit.apparatus.measurement.operators().reshape(6**5, -1), fit.expected.ravel()
    bits = np.tile(np.indices([2] * 5).reshape(5, -1).T, (3**5, 1))
    jacobian = (
        np.hstack([bits * mean[:, None], operators.real + operators.imag]) / mean[:, None] ** 0.5
    )
    information = jacobian.T @ jacobian + np.diag([100] * 5 + [0] * 1024)
    np.testing.assert_allclose(
        fit.calibration.std, np.linalg.inv(information).diagonal()[:5] ** 0.5, 0.01
    )
    assert abs((fit.calibration.value - x) / fit.calibration.std).max() < 3.5


def test_a_parameter_far_outside_its_prior_warns(rng):
    with pytest.warns(qt.DataWarning, match="'quarter-wave retardance of photon 1' is 0.06"):
        fit = qt.fit(pairs(rng, x=0.065 * np.eye(8)[6])[0], apparatus=plates())
    assert "outside_prior" in codes(fit)
    assert "outside_prior" in codes(fit.estimate(qt.purity))


def test_the_counts_of_james_et_al_cannot_test_an_apparatus(james_file):
    data = qt.load(james_file)
    angles = dict(zip("HVDALR", angles_of("HVDARL", 1)[..., 0].T, strict=True))
    qwp, hwp = np.array([[angles[x] for x in label] for label in data.measurement.labels]).T
    with pytest.warns(qt.DataWarning, match="almost any model"):
        fit = qt.fit(data, apparatus=plates(1, (qwp.T, hwp.T)))
    assert fit.chi2 < 1 < 600 < fit.nominal.chi2
    assert "untested_apparatus" in codes(fit)
    assert not qt.bootstrap(fit, 60, seed=1).estimate(qt.concurrence).reliable


def test_a_budget_stops_the_search(rng):
    with pytest.warns(qt.ConvergenceWarning):
        fit = qt.fit(pairs(rng)[0], apparatus=plates(), max_time=1e-9)
    assert not fit.converged
    assert np.isfinite(signed_deviances(fit.data.counts, fit.expected)).all()


def test_an_apparatus_must_suit_the_data(rng):
    data, process = (
        pairs(rng)[0],
        qt.ProcessData(list("HVDR"), qt.Measurement.pauli(1), np.ones((4, 3, 2))),
    )
    means = qt.Data.from_expectations({"X": 0.1, "Y": 0, "Z": 0}, 0.1)
    free = qt.photon_data(list("HDR"), [[90, 10], [50, 50], [50, 50]], drift="fit")
    one = Uncertain.exact(qt.Measurement.pauli(1))
    refused = {
        "must be a qt.apparatus.Uncertain": lambda: qt.fit(data, apparatus=own_function),
        "like the data's": lambda: qt.fit(data, apparatus=plates(1)),
        "in its order": lambda: qt.fit(data, apparatus=plates(2, ANGLES[:, ::-1])),
        "leave out rank=": lambda: qt.fit(data, apparatus=plates(), rank=1),
        "leave out method=": lambda: qt.fit(free, method="linear"),
        "leave out start=": lambda: qt.fit(free, start=[1, 0]),
        "expectation values": lambda: qt.fit(means, apparatus=one),
        "probabilities": lambda: qt.fit(qt.Data(one.measurement, [[0.5] * 2] * 3), apparatus=one),
        "no inputs": lambda: qt.fit(free, apparatus=Uncertain.exact(one.measurement, list("HV"))),
        "inputs like": lambda: qt.fit(process, apparatus=Uncertain.exact(one.measurement, ["H"])),
        "no option apparatus=": lambda: qt.fit(qt.simulate_homodyne([1, 0], 99), apparatus=one),
        "two detectors": lambda: qt.photon_data(list("HVDR"), [1, 2, 3, 4], drift="fit"),
        "drift": lambda: qt.photon_data(list("HDR"), np.ones((3, 2)), drift="free"),
        "bayes cannot": lambda: qt.bayes(free),
        "marginal cannot": lambda: free.marginal([0]),
        "known apparatus": lambda: qt.fidelity_interval(free, [1, 0]),
        "its own apparatus": lambda: qt.bootstrap(
            qt.fit(data, apparatus=plates()), 9, apparatus=plates()
        ),
    }
    for message, call in refused.items():
        with pytest.raises(qt.InputError, match=message):
            call()
    assert qt.Data.join([free, free]).has_free_source
    with pytest.warns(qt.DataWarning, match="the apparatus's is used"):
        qt.fit(data, apparatus=plates(2, ANGLES + 0.5))
