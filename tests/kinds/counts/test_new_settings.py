"""Joined records, and streams that take settings of any kind and suggest them."""

import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from independent import (
    assert_close,
    born,
    kron,
    likelihood_gap,
    pauli_operators,
    projections,
    projector,
    random_ket,
    random_rho,
    random_unitary,
    sample_rows,
    words,
)

import qtomo as qt

ONE, TWO = qt.Measurement.pauli(1), qt.Measurement.pauli(2)
READOUT = np.array([[0.95, 0.1], [0.05, 0.9]])


def random_bases(rng, d, count):
    return qt.Measurement.from_kets([random_unitary(rng, d) for _ in range(count)])


def adapted(rng, stream, rho, totals=(3125, 3125, 6250, 12_500, 25_000, 50_000)):
    for total in totals:
        settings, shots = stream.suggest(total)
        assert shots.dtype.kind == "i"
        assert shots.sum() == total
        stream.add(sample_rows(rng, settings.operators(), rho, shots), settings)
    return stream


def measurements(rng):
    coin = qt.Measurement.from_operators([[0.3 * np.eye(4), 0.7 * np.eye(4)]])
    return {
        "Pauli": TWO,
        "some": qt.Measurement.from_labels(["ZX", "YY"]),
        "readout": qt.Measurement.pauli(2, readout=READOUT),
        "kets": random_bases(rng, 4, 3),
        "two outcomes": coin,
        "projections": qt.Measurement.from_labels(["HV", "DR"]),
        "others": qt.Measurement.from_labels(["LL", "HA", "HV"]),
    }


def test_any_two_measurements_join_with_their_operators_in_order(rng):
    each = measurements(rng).values()
    for a in each:
        for b in each:
            joined, parts = qt.Measurement.join([a, b]), [a.operators(), b.operators()]
            if min(len(a.shape), len(b.shape)) == 1:
                expected = np.concatenate([x.reshape(-1, 4, 4) for x in parts])
            else:
                width = max(a.shape[1], b.shape[1])
                room = [np.zeros((len(x), width - x.shape[1], 4, 4)) for x in parts]
                expected = np.concatenate([np.hstack(x) for x in zip(parts, room, strict=True)])
            assert_close(joined.operators(), expected)
            assert joined.complete_rows == (a.complete_rows and b.complete_rows)
            assert joined.dims == max(a.dims, b.dims, key=len)
            if a.labels and b.labels and len(a.shape) == len(b.shape):
                assert joined.labels == a.labels + b.labels


@pytest.mark.parametrize("second", ["some", "readout", "kets", "two outcomes"])
def test_joined_counts_are_fitted_tested_and_saved(rng, second, tmp_path):
    rho, each = random_rho(rng, 4), measurements(rng)
    records = [qt.simulate(rho, each[x], 2000, seed=rng) for x in ("Pauli", second)]
    fit = qt.fit(data := qt.Data.join(records))
    assert data.counts.sum() == sum(x.counts.sum() for x in records)
    assert likelihood_gap(data.measurement.operators(), data.counts, fit.rho) < 0.1
    assert fit.dof == sum(x.counts.size - len(x.counts) for x in records) - 15
    estimate = qt.bootstrap(fit, 100, seed=1).estimate(qt.purity)
    assert estimate.std == pytest.approx(fit.estimate(qt.purity).std, rel=0.3)
    qt.save(tmp_path / "joined.qtomo", fit)
    assert qt.load(tmp_path / "joined.qtomo").chi2 == pytest.approx(fit.chi2)


def test_halves_of_a_large_register_keep_their_labels_and_fast_paths(rng):
    whole = qt.simulate(random_ket(rng, 64), qt.Measurement.pauli(6), 50, seed=rng)
    halves = (np.arange(300), np.arange(300, 729))
    data = qt.Data.join(qt.Data(whole.measurement.select(x), whole.counts[x]) for x in halves)
    np.testing.assert_array_equal(qt.fit(data).rho, qt.fit(whole).rho)
    assert data.expectation("XZIIYI").value == whole.expectation("XZIIYI").value
    assert_close(data.marginal([4, 1]).counts, whole.marginal([4, 1]).counts)


def test_exposures_backgrounds_and_errors_stay_with_their_counts():
    first = qt.Data(qt.Measurement.from_labels(list("HV")), [90, 10])
    settings = qt.Measurement.from_labels(list("DR"))
    second = qt.Data(settings, [105, 145], exposure=2, background=5, background_errors=[1, 2])
    data = qt.Data.join([first, second])
    assert data.exposure.tolist() == [1, 1, 2, 2]
    assert data.background.tolist() == [0, 0, 5, 5]
    assert data.background_errors.tolist() == [0, 0, 1, 2]
    assert_close(qt.bloch(qt.fit(data)), [0, 0.4, 0.8], 1e-3)


def test_expectation_values_join():
    parts = [
        qt.Data.from_expectations({"X": 0.1, "Z": 0.5}, 0.01),
        qt.Data.from_expectations({"Z": 0.6}, 0.02),
        qt.Data.from_observables([{"Y": 2, "I": 1}], [1.6], 0.01),
    ]
    assert_close(qt.bloch(qt.fit(qt.Data.join(parts), tol=1e-9)), [0.1, 0.3, 0.52], 1e-5)
    with pytest.warns(qt.IncompleteWarning, match="Y"):
        qt.fit(qt.Data.join(parts[:2]))


def test_what_cannot_be_joined_is_refused():
    shots, qutrit = qt.Data(ONE, np.ones((3, 2))), qt.Measurement.mutually_unbiased(3)
    timed = qt.Data(ONE, np.ones((3, 2)), exposure=1)
    orders = [qt.Measurement.product(x) for x in ([ONE, qutrit], [qutrit, ONE])]
    for message, call in {
        "multinomial and poisson": lambda: qt.Data.join([shots, timed]),
        "a list of Data": lambda: qt.Data.join(shots),
        "one system": lambda: qt.Measurement.join([ONE, TWO]),
        r"\(2, 3\), \(3, 2\)": lambda: qt.Measurement.join(orders),
    }.items():
        with pytest.raises(qt.InputError, match=message):
            call()


@pytest.mark.parametrize("options", [{}, {"window": 5}, {"decay": 0.7}], ids=str)
def test_a_stream_weighs_additions_of_any_settings_as_stated(rng, options):
    rho, pool = random_rho(rng, 2), [ONE, *(random_bases(rng, 2, k) for k in (1, 2, 3, 4))]
    stream, added = qt.StreamingFitter(ONE, **options), []
    for k in range(24):
        settings = pool[rng.integers(5)]
        counts = sample_rows(rng, settings.operators(), rho, 100)
        # An equal measurement that is another object must be known again.
        stream.add(
            counts, None if settings is ONE and k % 2 else pickle.loads(pickle.dumps(settings))
        )
        added = [*added, (settings.operators(), counts)][-options.get("window", 99) :]
        weights = options.get("decay", 1) ** np.arange(len(added))[::-1]
        operators = np.concatenate([x for x, _ in added])
        weighted = np.concatenate([w * x for w, (_, x) in zip(weights, added, strict=True)])
        if k % 3 == 0:
            stream = copy.copy(stream) if k % 2 else pickle.loads(pickle.dumps(stream))
        data = stream.data
        assert len(data.counts) <= 13
        assert_close(
            np.einsum("so,soij", data.counts, data.measurement.operators()),
            np.einsum("so,soij", weighted, operators),
            0.05 if "decay" in options else 1e-9,
        )
        if len(operators) > 3:
            assert likelihood_gap(operators, weighted, stream.rho) < 0.1
            assert_close(stream.fit().rho, stream.rho)


def test_new_projections_get_the_streams_rates_and_are_forgotten_again():
    own = qt.Measurement.from_labels(list("HVDR"))
    stream = qt.StreamingFitter(own, exposure=0.5, background=10, window=2)
    new = qt.Measurement.from_labels(list("AL"))
    stream.add([510 * 2, 310 * 3], new, time=[2, 3])
    stream.add([910, 110, 510, 710])
    assert stream.data.exposure.tolist() == [0.5] * 4 + [1, 1.5]
    assert_close(qt.bloch(stream.rho), [0, 0.4, 0.8], 1e-3)
    stream.add([910 * 3, 110, 510, 710 * 2], time=[3, 1, 1, 2])
    assert_close(qt.bloch(stream.rho), [0, 0.4, 0.8], 1e-3)
    assert_close(qt.bloch(stream.fit()), [0, 0.4, 0.8], 1e-3)
    assert stream.data.counts.shape == (4,)


def test_new_settings_that_would_be_misread_are_refused_and_change_nothing():
    flat, table = qt.Measurement.from_labels(list("HVDR")), np.ones((3, 2))
    other = qt.Measurement.mutually_unbiased(2).select([2, 0, 1])
    for message, options, arguments in (
        ("dimension 2, got 4", {}, {"counts": np.ones((9, 4)), "setting": TWO}),
        ("exposure=1", {}, {"counts": np.ones(4), "setting": flat}),
        (r"shape \(3, 2\)", {}, {"counts": np.ones((2, 2)), "setting": other}),
        ("exposure differs", {"exposure": [1, 2, 3]}, {"counts": table, "setting": other}),
        ("background differs", {"background": [1, 2, 3]}, {"counts": table, "setting": other}),
        ("positive wherever", {"exposure": 1}, {"counts": table, "time": [1, 0, 1]}),
        ("time must be a number", {"exposure": 1}, {"counts": table, "time": [1, 1, 1, 1]}),
    ):
        stream = qt.StreamingFitter(ONE, window=1, **options)
        stream.add(50 * table)
        with pytest.raises(qt.InputError, match=message):
            stream.add(**arguments)
        assert_close(stream.data.counts, 50 * table)


def test_new_settings_take_the_subsystems_of_the_stream(rng):
    parts = [ONE, qt.Measurement.mutually_unbiased(3)]
    stream, plain = qt.StreamingFitter(qt.Measurement.product(parts)), random_bases(rng, 6, 7)
    stream.add(sample_rows(rng, plain.operators(), random_rho(rng, 6), 1000), plain)
    assert (stream.fit().dims, plain.dims) == ((2, 3), (6,))
    with pytest.raises(qt.InputError, match=r"subsystems \(2, 3\), got \(3, 2\)"):
        stream.add(np.ones((12, 6)), qt.Measurement.product(parts[::-1]))
    assert stream.estimate(qt.negativity).value == qt.negativity(stream.rho, dims=(2, 3))


def test_memory_stays_flat_with_a_window_and_settings_that_never_repeat(rng):
    rho, stream, sizes = random_rho(rng, 2), qt.StreamingFitter(ONE, window=5), []
    tracemalloc.start()
    try:
        for _ in range(3):
            adapted(rng, stream, rho, [100] * 300)
            sizes.append(sum(x.size for x in tracemalloc.take_snapshot().traces if x.domain))
    finally:
        tracemalloc.stop()
    assert len(stream.data.counts) == 15
    assert 0 < sizes[2] < sizes[0] + 20_000  # of NumPy's arrays


@pytest.mark.parametrize("dims", [(2,), (3,), (6,), (2, 2), (2, 3), (3, 3), (2, 2, 2), (2,) * 4])
def test_suggestions_are_complete_products_of_bases(rng, dims):
    d = np.prod(dims)
    own = qt.Measurement.product([random_bases(rng, k, k + 1) for k in dims])
    stream = qt.StreamingFitter(own)
    for rho in (projector(np.eye(d)[1]), random_rho(rng, d, 1), random_rho(rng, d)):
        for _ in range(2):
            settings, shots = stream.suggest(20_000)
            operators = settings.operators()
            assert (settings.dims, settings.complete_rows) == (dims, True)
            assert_close(operators.sum(1), np.broadcast_to(np.eye(d), (len(shots), d, d)))
            assert np.linalg.matrix_rank(operators.reshape(-1, d * d)) == d * d
            bases = [kron(x) for x in zip(*settings.local_kets(), strict=True)]
            assert_close(np.einsum("soi,soj->soij", bases, np.conj(bases)), operators)
            stream.add(sample_rows(rng, operators, rho, shots), settings)
        stream.reset()


@pytest.mark.parametrize(
    ("own", "trials", "gain"),
    [(ONE, 60, 10), (qt.Measurement.mutually_unbiased(3), 20, 8), (TWO, 20, 10)],
)
def test_suggestions_cut_the_infidelity_of_a_pure_state(rng, own, trials, gain):
    errors = []
    for _ in range(trials):
        rho = projector(ket := random_ket(rng, own.dim))
        fixed = qt.fit(qt.Data(own, sample_rows(rng, own.operators(), rho, 10**5 // own.shape[0])))
        stream = adapted(rng, qt.StreamingFitter(own), rho)
        errors.append([1 - np.vdot(ket, x.rho @ ket).real for x in (fixed, stream)])
    before, after = np.mean(errors, 0)
    assert before > gain * after


def test_intervals_cover_after_adaptive_choices(rng, tmp_path):
    """Without the allowance for their bias, those of a pure qutrit cover 84 %."""
    own, covered = qt.Measurement.mutually_unbiased(3), []
    for _ in range(150):
        ket = random_ket(rng, 3)
        stream = adapted(rng, qt.StreamingFitter(own, false_alarm_rate=0), projector(ket))
        covered.append((estimate := stream.estimate(qt.fidelity, ket, squared=True)).high == 1)
    assert np.mean(covered) >= 0.95
    assert estimate.low > 0.999
    assert "chosen from earlier counts" in estimate.methods()
    qt.save(tmp_path / "data.qtomo", stream.data)
    plain = qt.Data(stream.data.measurement, stream.data.counts)
    kept = qt.load(tmp_path / "data.qtomo"), qt.Data.join([plain], adaptive=True)
    assert [x.adaptive for x in (plain, *kept)] == [False, True, True]


def test_a_few_shots_at_a_time_reach_every_setting(rng):
    rho = random_rho(rng, 4)
    stream = adapted(rng, qt.StreamingFitter(TWO), rho, [1, 2] * 60)
    assert stream.fit().undetermined is None
    assert qt.fidelity(stream, rho) > 0.8


def test_suggestions_have_the_readout_errors_of_the_stream(rng):
    ket = random_ket(rng, 4)
    stream = qt.StreamingFitter(qt.Measurement.pauli(2, readout=[READOUT, READOUT[::-1, ::-1]]))
    confusion = np.kron(READOUT, READOUT[::-1, ::-1])
    for _ in range(3):
        settings, shots = stream.suggest(10**6)
        bases = np.array([kron(x) for x in zip(*settings.local_kets(), strict=True)])
        stream.add(rng.multinomial(shots, abs(bases.conj() @ ket) ** 2 @ confusion.T), settings)
    assert qt.fidelity(stream, ket, squared=True) > 0.998
    assert stream.fit().misfit is None


def test_suggestions_for_one_detector_are_projections_with_equal_shots(rng):
    rho = projector(ket := random_ket(rng, 4))
    labels = words("HVDR", 2)
    stream = qt.StreamingFitter(qt.Measurement.from_labels(labels))
    stream.add(rng.poisson(500 * born(projections(labels), rho)), time=500)
    for total in (10**4, 10**5, 10**6):
        settings, shots = stream.suggest(total)
        assert shots.shape == settings.shape == (84,)
        assert set(shots) == {total // 84}
        stream.add(
            rng.poisson(shots * born(settings.operators(), rho).clip(0)), settings, time=shots
        )
    assert qt.fidelity(stream, ket, squared=True) > 0.9997
    assert stream.fit().caveats == ()


def test_a_stream_does_not_suggest_what_it_could_not_describe():
    blurred = 0.9 * pauli_operators(1)[:2] + 0.05 * np.eye(2)
    with pytest.warns(qt.IncompleteWarning):
        unknown = qt.StreamingFitter(qt.Measurement.from_operators(blurred))
    for message, stream, total in (
        ("not ideal", unknown, 100),
        ("exposure differs", qt.StreamingFitter(ONE, exposure=[1, 2, 3]), 100),
        ("at least 3", qt.StreamingFitter(ONE, exposure=1), 2),
        ("total must be", qt.StreamingFitter(ONE), 0),
        ("up to dimension 32", qt.StreamingFitter(qt.Measurement.pauli(6)), 100),
    ):
        with pytest.raises(qt.InputError, match=message):
            stream.suggest(total)
