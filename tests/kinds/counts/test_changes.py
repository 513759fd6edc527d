"""A stream, and the same test on recorded counts, see changes of the state and nothing else."""

import copy
import pickle

import numpy as np
import pytest
from independent import born, pauli_operators, projections, projector, sample_rows, words

import qtomo as qt

TWO, OPERATORS = qt.Measurement.pauli(2), pauli_operators(2)
LABELS = words("HVDARL", 2)
PAIRS, PROJECTORS = qt.Measurement.from_labels(LABELS), projections(LABELS)


def pair(phase=0.0, noise=0.04):
    return (1 - noise) * projector(np.array([1, 0, 0, np.exp(1j * phase)])) + noise * np.eye(4) / 4


def tables(rng, states, shots=50):
    return [sample_rows(rng, OPERATORS, rho, shots) for rho in states]


def fed(blocks, measurement=TWO, **options):
    stream = qt.StreamingFitter(measurement, **options)
    for counts in blocks:
        stream.add(counts)
    return stream


def one_at_a_time(rng, stream, rho, brightness):
    times = rng.uniform(0.5, 1.5, 36)
    for label, mean, time in zip(LABELS, brightness * born(PROJECTORS, rho), times, strict=True):
        stream.add(rng.poisson(mean * time), label, time=time)


def codes(result):
    return [caveat.code for caveat in result.caveats]


def test_a_jump_is_placed_and_taints_the_results_until_it_leaves_the_window(rng):
    stream = fed(tables(rng, [pair()] * 20), window=10)
    assert (stream.changed, stream.change) == (False, None)
    for held, counts in enumerate(tables(rng, [pair(1)] * 12), 1):
        stream.add(counts)
        assert (stream.changed, stream.change) == (True, (20, 20))
        for result in (stream.fit(), stream.estimate(qt.concurrence)):
            assert ("source_changed" in codes(result)) == (held < 10)
    stream.reset()
    assert not stream.changed


def test_the_caveat_reaches_a_bootstrap_and_a_saved_fit(rng, tmp_path):
    fit = fed(tables(rng, [pair()] * 20 + [pair(1)] * 20)).fit()
    assert "source_changed" in codes(qt.bootstrap(fit, 100, seed=1).estimate(qt.concurrence))
    qt.save(tmp_path / "fit.qtomo", fit)
    assert "about addition 20 of 40" in qt.load(tmp_path / "fit.qtomo").caveats[0].text


def test_under_decay_the_caveat_fades_with_the_old_counts(rng):
    stream = fed(tables(rng, [pair()] * 20 + [pair(1)] * 3), decay=0.5)
    assert "source_changed" in codes(stream.fit())
    for counts in tables(rng, [pair(1)] * 8):
        stream.add(counts)
    assert stream.changed
    assert "source_changed" not in codes(stream.fit())


def test_a_second_jump_brings_the_caveat_back(rng):
    stream = fed(tables(rng, [pair()] * 20 + [pair(1)] * 30 + [pair(2)] * 2), window=10)
    assert stream.change.began == 20
    assert "about addition 50 of 52" in stream.fit().caveats[0].text


def test_a_small_jump_is_placed_well_before_it_is_seen(rng):
    changes = [fed(tables(rng, [pair()] * 100 + [pair(0.2)] * 60)).change for _ in range(15)]
    began, seen = np.transpose(changes)
    assert np.median(abs(began - 100)) <= 4
    assert 108 < np.median(seen) < 130


def test_a_slow_fade_is_seen(rng):
    fading = [pair(noise=0.04 + k / 750) for k in range(80)]
    assert all(fed(tables(rng, [pair()] * 200 + fading)).change.seen > 210 for _ in range(5))


@pytest.mark.parametrize(("noise", "shots"), [(0.04, 5000), (0.04, 3), (1e-4, 50)])
def test_false_alarms_are_no_more_frequent_than_stated(rng, noise, shots):
    p = born(OPERATORS, pair(0.02, noise))
    stream, alarms = qt.StreamingFitter(TWO, false_alarm_rate=0.005), 0
    for counts in rng.multinomial(shots, p, (20_000, 9)):
        stream.add(counts)
        if stream.changed:
            alarms += 1
            stream.reset()
    assert alarms <= 100
    assert shots < 5000 or alarms > 25  # with many counts, the rate is not far below the limit


def test_the_test_can_be_turned_off(rng):
    stream = fed(tables(rng, [pair()] * 5 + [pair(2)] * 5), false_alarm_rate=0)
    assert not stream.changed
    for bad in (-1e-3, 0.9, float("nan"), "low"):
        with pytest.raises(qt.InputError, match="false_alarm_rate"):
            qt.StreamingFitter(TWO, false_alarm_rate=bad)


def test_single_shots_show_a_jump(rng):
    stream = qt.StreamingFitter(qt.Measurement.pauli(1))
    for k in range(6000):
        row = rng.integers(3)
        stream.add_outcome(row, int(rng.random() < (0.5, 0.5, 0.1 if k < 5000 else 0.5)[row]))
    assert 4900 < stream.change.began < 5100 < stream.change.seen + 100 < 5500


BRIGHTNESS = {
    "jumps within a round": lambda t, rng: np.where(t < 20.4, 500, 5000),
    "is blocked for a while": lambda t, rng: 2000 * ((t < 20.4) | (t > 22.7)),
    "falls steadily": lambda t, rng: 20_000 * np.exp(-t / 25),
    "warms up": lambda t, rng: 10_000 * (1 - 0.8 * np.exp(-t / 10)),
    "differs between rounds": lambda t, rng: 2000 * rng.lognormal(0, 0.3),
    "flickers": lambda t, rng: 5000 * rng.normal(1, 0.05, 36),
}


@pytest.mark.parametrize("how", BRIGHTNESS)
def test_the_brightness_of_projections_is_no_change_but_the_state_is(rng, how):
    stream = qt.StreamingFitter(PAIRS)
    for k in range(60):
        one_at_a_time(rng, stream, pair(k >= 50), BRIGHTNESS[how](k + np.arange(36) / 36, rng))
        assert k >= 50 or not stream.changed
    assert stream.change.began / 36 == pytest.approx(50, abs=1)


@pytest.mark.parametrize("measurement", [TWO, PAIRS], ids=["two detectors", "one"])
def test_poisson_tables_with_a_background_and_efficiencies(rng, measurement):
    operators = OPERATORS if measurement is TWO else PROJECTORS
    efficiencies = rng.uniform(0.5, 1, measurement.shape)
    stream = qt.StreamingFitter(measurement, exposure=efficiencies, background=30)
    for k in range(110):
        time, brightness = rng.uniform(0.5, 2), 200 if k < 50 else 1000
        means = brightness * efficiencies * born(operators, pair(0.5 * (k >= 100))) + 30
        stream.add(rng.poisson(time * means), time=time)
        assert k >= 100 or not stream.changed
    assert stream.change.began == 100


@pytest.mark.parametrize("measurement", [TWO, PAIRS], ids=["two detectors", "one"])
def test_a_long_darkness_with_a_background_is_no_change(rng, measurement):
    lit = 500 * born(OPERATORS if measurement is TWO else PROJECTORS, pair())
    stream = qt.StreamingFitter(measurement, exposure=1, background=30)
    for k in range(3000):
        stream.add(rng.poisson(30 + lit * (not 1100 < k < 2900)))
    assert not stream.changed


@pytest.mark.parametrize("own", [TWO, PAIRS], ids=["multinomial", "Poisson"])
def test_a_jump_is_seen_in_settings_that_never_repeat(rng, own):
    stream = qt.StreamingFitter(own, window=8)
    for k in range(24):
        settings, shots = stream.suggest(8000)
        rho = pair(0.5 * (k >= 12))
        if own is TWO:
            stream.add(sample_rows(rng, settings.operators(), rho, shots), settings)
        else:
            means = rng.uniform(0.5, 2) * shots * born(settings.operators(), rho)
            stream.add(rng.poisson(means), settings, time=shots[0])
        assert stream.changed == (k >= 12)
        assert ("source_changed" in codes(stream.fit())) == (12 <= k < 19)
    assert stream.change == (12, 12)


@pytest.mark.parametrize("own", [TWO, PAIRS], ids=["multinomial", "Poisson"])
def test_new_settings_may_come_one_at_a_time_to_a_short_window(rng, own):
    stream, added = qt.StreamingFitter(own, window=5), []
    for k in range(8):
        settings, shots = stream.suggest(40_000)
        counts = qt.simulate(pair(k >= 6), settings, shots, seed=rng).counts
        for row in range(len(shots)):
            stream.add(counts[[row]], settings.select([row]), time=shots[row])
        added.append(len(shots))
        assert stream.changed == (k >= 6)
    assert stream.change.began == pytest.approx(sum(added[:6]), abs=3)


@pytest.mark.parametrize("jump", [3, 5, 10])
def test_a_jump_among_new_settings_is_placed_when_it_is_asked_for_late(rng, jump):
    stream = qt.StreamingFitter(TWO)
    for k in range(16):
        settings, shots = stream.suggest(4000)
        stream.add(sample_rows(rng, settings.operators(), pair(k >= jump), shots), settings)
    assert stream.change == (jump, 15)


@pytest.mark.parametrize(("size", "period"), [(0.05, 30), (0.1, 10), (0.3, 100)])
def test_the_brightness_may_drift_while_a_table_of_projections_is_counted(rng, size, period):
    times = np.arange(200)[:, None] + np.arange(36) / 36
    means = 3e4 * born(PROJECTORS, pair()) * (1 + size * np.sin(2 * np.pi * times / period))
    assert not fed(rng.poisson(means), PAIRS).changed


def test_the_caveat_lasts_when_each_setting_is_counted_several_times_in_a_row(rng):
    for _ in range(10):
        stream = qt.StreamingFitter(TWO, window=36)
        for k in range(115):
            row = k // 4 % 9
            stream.add(sample_rows(rng, OPERATORS[row], pair(k >= 80), 200), row)
            assert not stream.changed or "source_changed" in codes(stream.fit())
        assert stream.changed


@pytest.mark.parametrize("clone", [copy.copy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_goes_on_with_the_test(rng, clone):
    blocks = tables(rng, [pair()] * 100 + [pair(0.25)] * 60)
    stream = fed(blocks[:105], window=7)
    other = clone(stream)
    for counts in blocks[105:]:
        other.add(counts)
    assert not stream.changed
    assert other.change == fed(blocks).change == clone(other).change
    assert other.changed


def test_records_give_what_a_stream_does_and_go_on_after_a_change(rng):
    blocks = tables(rng, [pair()] * 60 + [pair(0.3)] * 60 + [pair(1.5)] * 10)
    records, first = [qt.Data(TWO, counts) for counts in blocks], fed(blocks).change
    assert qt.find_changes(records) == [first, (120, 120)]
    assert qt.find_changes({f"t{k}": x for k, x in enumerate(records)})[1] == ("t120", "t120")
    assert qt.find_changes(qt.Data.join(records))[1] == (9 * 120, 9 * 120 + 8)
    assert qt.find_changes(records[:60]) == []


def test_recorded_projections_in_any_order_with_their_own_times(rng):
    records = []
    for k in range(30):
        order, times = rng.permutation(36), rng.uniform(0.2, 2, 36)
        means = (300 + 30 * k) * times * born(PROJECTORS[order], pair(k >= 20)) + 5
        settings = qt.Measurement.from_labels([LABELS[i] for i in order])
        records.append(qt.Data(settings, rng.poisson(means), exposure=times, background=5))
    assert [change.began for change in qt.find_changes(records)] == [20]


def test_records_whose_settings_never_repeat(rng):
    bases = np.linalg.qr(rng.normal(size=(12, 6, 4, 8)).view(complex))[0]
    each = [qt.Measurement.from_kets(x) for x in bases]
    records = [qt.simulate(pair(k >= 8), x, 200, seed=rng) for k, x in enumerate(each)]
    assert qt.find_changes(records) == [(8, 8)]


def test_records_that_cannot_be_tested_are_refused():
    data = qt.simulate(pair(), TWO, 100, seed=1)
    means = qt.Data.from_expectations({"X": 0.1, "Z": 0.5}, 0.1)
    for message, records in {
        "hardly repeat a setting": data,
        "each record must be": [data, data.counts],
        "records must be": [],
        "a list or dictionary": "night.csv",
        "expectation values": [means, means],
        "probabilities": [qt.Data(TWO, TWO.probabilities(pair()))] * 2,
    }.items():
        with pytest.raises(qt.InputError, match=message):
            qt.find_changes(records)
