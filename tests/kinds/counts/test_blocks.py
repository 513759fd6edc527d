"""Blocks that bring their own exposure and background, to a solver that was built before them."""

import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from independent import born, ginibre
from random_problems import Problem, best_judged_gap, projectors, random_state

import qtomo as qt

LABELS = [a + b for a in "HVDARL" for b in "HVDARL"]
PAIRS = qt.Measurement.from_labels(LABELS)


def measurement_of(name, rng):
    if name == "kets":
        return qt.Measurement.from_kets(ginibre(rng, 20, 3))
    if name == "operators":
        return qt.Measurement.from_operators(7 * projectors(ginibre(rng, 60, 5)))
    return {"pairs": PAIRS, "qubit": qt.Measurement.pauli(1), "product": qt.Measurement.pauli(3)}[
        name
    ]


def block(rng, measurement, timed=True, accidentals=True):
    shape = measurement.shape
    p = born(measurement.operators(), random_state(rng, measurement.dim)).clip(0).reshape(shape)
    exposure = rng.uniform(0.2, 3, shape) if timed else None
    background = rng.uniform(0, 8, shape) if accidentals else None
    mean = 3000 * p * (exposure if timed else 1) + (background if accidentals else 0)
    return rng.poisson(mean), {"exposure": exposure, "background": background}


@pytest.mark.parametrize("name", ["qubit", "pairs", "kets", "operators", "product"])
def test_each_block_is_at_the_optimum_of_its_own_likelihood(rng, name):
    measurement = measurement_of(name, rng)
    fitter, out = qt.Fitter(measurement), np.empty((measurement.dim,) * 2, complex)
    for turn in range(12):
        counts, own = block(rng, measurement, turn & 1, turn & 2)
        if turn > 7 and turn & 1:  # an outcome that was not measured
            own["exposure"].flat[1] = counts.flat[1] = 0
        data = qt.Data(measurement, counts, **own)
        fit = qt.fit(data)
        judged = best_judged_gap(Problem(data, measurement.operators(), {}), fit, fit.tol)
        assert fit.converged
        assert judged <= fit.tol * 1.01
        assert fitter.fit_into(counts, out, **own) == fit.gap
        np.testing.assert_array_equal(out, fit.rho)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "linear"},
        {"method": "projected"},
        {"method": "hedged", "tol": 1e-7},
        {"likelihood": "gaussian", "tol": 1e-7},
        {"form": "B", "tol": 1e-7},
        {"form": "D", "tol": 1e-7},
        {"start": np.diag([0.4, 0.3, 0.2, 0.1]), "tol": 1e-7},
    ],
)
def test_every_option_gives_what_a_fitter_built_for_that_block_gives(rng, options):
    fitter, out = qt.Fitter(PAIRS, **options), np.empty((4, 4), complex)
    for turn in range(4):
        counts, own = block(rng, PAIRS)
        own["exposure"][turn] = counts[turn] = 0
        built = qt.Fitter(PAIRS, **options, **own).fit(counts)
        fit = qt.fit(qt.Data(PAIRS, counts, **own), **options)
        fitter.fit_into(counts, out, turn > 1, **own)
        np.testing.assert_allclose([out, fit.rho], [built.rho] * 2, atol=2e-6)
        assert fit.intensity == pytest.approx(built.intensity, 1e-5)
        if "form" in options:
            rho = qt.forms.t_to_rho(fit.t, options["form"])
            np.testing.assert_allclose(rho, fit.rho, atol=1e-12)


def test_what_a_block_leaves_out_is_the_fitters_own_and_nothing_is_remembered(rng):
    (counts, first), (_, second) = block(rng, PAIRS), block(rng, PAIRS)
    fitter, out = qt.Fitter(PAIRS, tol=1e-8, **first), np.empty((4, 4), complex)
    for given in (
        second,
        {"exposure": second["exposure"]},
        {"background": 2.5},
        {"background": 0},
        {},
    ):
        fitter.fit_into(counts, out, **given)
        wanted = qt.Fitter(PAIRS, tol=1e-8, **first | given).fit(counts).rho
        np.testing.assert_allclose(out, wanted, atol=1e-6)


def test_one_time_for_each_setting_is_taken_as_data_takes_it(rng):
    settings, out = qt.Measurement.pauli(2), np.empty((4, 4), complex)
    counts, times = block(rng, settings)[0], [*range(1, 10)]
    qt.Fitter(settings).fit_into(counts.tolist(), out, exposure=times)
    np.testing.assert_array_equal(out, qt.fit(qt.Data(settings, counts, exposure=times)).rho)


@pytest.mark.parametrize("name", ["exposure", "background"])
@pytest.mark.parametrize(
    "fault", [np.nan, np.inf, -1.0, 1e31, "text", [1, 2], np.ones((36, 1)), 1j]
)
def test_a_bad_block_gets_the_message_of_data_and_changes_nothing(rng, name, fault):
    fitter, out, (counts, own) = qt.Fitter(PAIRS), np.zeros((4, 4), complex), block(rng, PAIRS)
    bad = own | {name: np.where(np.arange(36) == 5, fault, 1.0) if type(fault) is float else fault}
    with pytest.raises(qt.InputError) as expected:
        qt.Data(PAIRS, counts, **bad)
    with pytest.raises(qt.InputError) as raised:
        fitter.fit_into(counts, out, **bad)
    assert (str(raised.value), out.any()) == (str(expected.value), False)
    assert fitter.fit_into(counts, out, **own) <= 0.1


def test_exposures_that_miss_the_counts_or_the_state_are_named():
    fitter, out = (
        qt.Fitter(qt.Measurement.from_labels("HVDARL"[i] for i in range(6))),
        np.eye(2) * 1j,
    )
    counts = np.array([90, 10, 50, 50, 0, 0])
    with pytest.warns(qt.IncompleteWarning, match="Bloch y"):
        fitter.fit_into(counts, out, exposure=1.0 * (counts > 0))
    np.testing.assert_allclose(out, np.diag([0.9, 0.1]), atol=1e-4)
    with pytest.raises(qt.InputError, match="zero where the exposure is zero"):
        fitter.fit_into(counts, out, exposure=np.arange(6.0))
    with pytest.raises(qt.InputError, match="exposure must be above 1e-30 somewhere"):
        fitter.fit_into(counts, out, exposure=0.0)
    with pytest.warns(qt.IncompleteWarning):  # no operator then sees V
        fitter.fit_into(np.eye(6)[0] * 90, out, exposure=np.eye(6)[0], background=np.eye(6)[0])
    np.testing.assert_allclose(out, np.diag([1, 0]), atol=1e-3)


@pytest.mark.parametrize(("shape", "timed"), [((9, 4), False), ((9, 4), True), ((20,), False)])
def test_new_settings_in_each_block_give_what_a_solver_of_their_own_gives(rng, shape, timed):
    for _ in range(6):
        bases = np.linalg.qr(ginibre(rng, 36, 4).reshape(9, 4, 4))[0]
        measurement = qt.Measurement.from_kets(bases if len(shape) == 2 else ginibre(rng, 20, 4))
        counts, own = block(rng, measurement, timed, False)
        data = qt.Data(measurement, counts, **own)
        first, again, built = qt.fit(data), qt.fit(data), qt.Fitter(measurement, **own).fit(counts)
        np.testing.assert_array_equal([first.rho, again.rho], [built.rho] * 2)
        assert (first.gap, first.intensity) == (built.gap, built.intensity)
        assert best_judged_gap(Problem(data, measurement.operators(), {}), first, 0.1) <= 0.101


def test_each_new_measurement_is_judged_complete_or_not_by_itself():
    for labels, missing in (("XYZ", None), ("XXZ", "Bloch y"), ("ZYX", None), ("YYZ", "Bloch x")):
        data = qt.Data(qt.Measurement.from_labels(list(labels)), [[60, 40]] * 3)
        with pytest.warns(qt.IncompleteWarning, match=missing) if missing else nullcontext():
            assert bool(qt.fit(data).undetermined) == bool(missing)


@pytest.mark.filterwarnings("ignore::qtomo.DataWarning")
def test_threads_that_share_measurements_and_kept_solvers_get_what_one_thread_gets():
    def job(seed):
        counts, own = block(rng := np.random.default_rng(seed), PAIRS)
        timed = qt.fit(qt.Data(PAIRS, counts, **own))
        new = qt.Measurement.from_kets(ginibre(rng, 24, 4))
        other = qt.fit(qt.Data(new, block(rng, new, False, False)[0]))
        plain = qt.fit(qt.simulate(timed, qt.Measurement.pauli(2), 500, seed=seed))
        return qt.fidelity(timed.rho, other.rho), qt.bootstrap(plain, 60, seed=1).std.sum()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(job, range(200))) == list(map(job, range(200)))


def test_new_times_allocate_nothing(rng):
    fitter, out = qt.Fitter(PAIRS), np.empty((4, 4), complex)
    blocks = [block(rng, PAIRS) for _ in range(5)]
    fitter.fit_into(blocks[0][0], out, **blocks[0][1])
    tracemalloc.start()
    try:
        for counts, own in blocks:
            fitter.fit_into(counts, out, exposure=own["exposure"], background=own["background"])
        assert tracemalloc.get_traced_memory()[1] < 36 * 8
    finally:
        tracemalloc.stop()


def test_the_c_interface_takes_a_blocks_own_arrays(rng):
    fitter, gap = qt.Fitter(PAIRS), np.empty(1)
    c, (ours, theirs) = qt.capi.Interface(copy.copy(fitter)), np.empty((2, 4, 4), complex)

    def call(counts, exposure, background):
        arrays = counts, exposure, background, theirs
        addresses = [None if x is None else x.ctypes.data for x in arrays]
        return c.fit_block(c.address, *addresses, 0, gap.ctypes.data)

    for turn in range(4):
        counts, own = block(rng, PAIRS, turn & 1, turn & 2)
        assert call(counts := counts.astype(float), **own) == 0
        assert gap[0] == fitter.fit_into(counts, ours, **own)
        np.testing.assert_array_equal(ours, theirs)
    assert (call(counts, -own["exposure"], None), call(counts, None, np.nan * counts)) == (3, 3)
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("options", [{"window": 50}, {"decay": 0.99}, {"background": 2.0}])
def test_a_stream_sums_the_background_of_each_addition(rng, options):
    stream, rows = qt.StreamingFitter(PAIRS, **options), []
    rates = 900 * PAIRS.probabilities(qt.states.werner(0.8))
    for i in range(130):
        k, time = i % 36, rng.uniform(0.5, 1)
        own = rng.uniform(1, 5) if i % 3 else None
        extra = time * options.get("background", 0) if own is None else own
        stream.add(count := rng.poisson(rates[k] * time + extra), k, time=time, background=own)
        rows.append(np.outer([count, time, extra], np.eye(36)[k]))
        stream = pickle.loads(pickle.dumps(stream)) if i == 100 else stream
    weights = options.get("decay", 1) ** np.arange(130.0)[::-1]
    weights[: -options.get("window", 130)] = 0
    data = stream.data
    held = [data.counts, data.exposure, data.background]
    np.testing.assert_allclose(held, np.tensordot(weights, rows, 1), atol=1e-10)
    np.testing.assert_array_equal([stream.rho, stream.fit().rho], [qt.fit(data).rho] * 2)


def test_a_stream_of_complete_settings_takes_a_background_and_refuses_a_bad_one():
    stream = qt.StreamingFitter(qt.Measurement.pauli(1), tol=1e-8)
    stream.add([[60, 60], [60, 60], [100, 20]], background=10)
    for bad, message in ((-1, "non-negative"), ([1, 2, 3], "shape"), (1e21, "at most 1e20")):
        with pytest.raises(qt.InputError, match=f"background.*{message}"):
            stream.add([5, 5], "Z", background=bad)
    np.testing.assert_allclose(stream.rho, np.diag([0.9, 0.1]), atol=1e-6)
