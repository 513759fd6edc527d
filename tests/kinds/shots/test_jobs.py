"""Error bars that do not depend on the order of the jobs, from shots and from counts."""

import pickle
import threading

import numpy as np
import pytest
from independent import assert_close, random_rho, words
from independent_shots import readout_errors

import qtomo as qt


def drifting_jobs(rng, n, repeats, shots=200):
    """Each job has a state of its own."""
    measurement = qt.Measurement.pauli(n)
    states = (
        0.7 * np.eye(2**n) / 2**n + 0.3 * random_rho(rng, 2**n, 1) for _ in range(repeats * 3**n)
    )
    rows = (measurement.probabilities(rho)[i % 3**n] for i, rho in enumerate(states))
    return [
        (x, rng.multinomial(shots, p / p.sum()))
        for x, p in zip(measurement.labels * repeats, rows, strict=True)
    ]


def errors(shots):
    n = shots.n_qubits
    found = [shots.expectation(x) for x in ("Z0", "Z" * n, {"X0": 1, "Y" * n: 2})]
    return [(x.std, x.low, x.high) for x in (*found, shots.purity([0]))]


@pytest.mark.parametrize(("n", "repeats"), [(1, 20), (2, 100), (4, 5), (5, 1)])
def test_the_order_of_the_jobs_changes_nothing(rng, n, repeats):
    jobs = drifting_jobs(rng, n, repeats)
    expected = errors(qt.Shots.from_dict(jobs))
    for order in (
        sorted(jobs, key=lambda job: job[0]),
        [jobs[i] for i in rng.permutation(len(jobs))],
    ):
        assert_close(errors(qt.Shots.from_dict(order)), expected)


def test_the_error_is_the_scatter_of_the_jobs(tmp_path):
    zeros = [800, 200, 200, 800] * 5
    jobs = [("ZZ", {"00": x, "10": 1000 - x}) for x in zeros]
    bits = np.zeros((20, 1000, 2), int)
    bits[..., 0] = np.arange(1000) >= np.array(zeros)[:, None]
    grown, joined = qt.Shots("ZZ", bits[0]), qt.Shots("ZZ", bits[0])
    for block in bits[1:]:
        grown.extend("ZZ", block)
    joined.extend(qt.Shots(["ZZ"] * 19, bits[1:]))
    qt.save(tmp_path / "saved", grown)
    rows = [f"{i},ZZ,{key},{x}" for i, (_, job) in enumerate(jobs) for key, x in job.items()]
    (table := tmp_path / "jobs.csv").write_text("\n".join(["job,basis,outcome,counts", *rows]))
    files = [tmp_path / f"ZZ_{i}.csv" for i in range(20)]
    for file, x in zip(files, zeros, strict=True):
        file.write_text(f"outcome,n\n00,{x}\n10,{1000 - x}")
    (wide := tmp_path / "wide.csv").write_text(
        "basis,0,1" + "".join(f"\nZ,{x},{1000 - x}" for x in zeros)
    )
    rows = (f"{i},{k},ZZ,{bits[i, k, 0]}0" for i in range(20) for k in range(1000))
    (single := tmp_path / "single.csv").write_text(
        "\n".join(["job,repetition,basis,outcome", *rows])
    )
    for summed in (qt.load(wide), qt.load(table)):
        assert [x.code for x in summed.expectation("Z0").caveats] == ["summed_repeats"]
    for record in (
        *(qt.load(x, kind="shots") for x in (files, wide, single)),
        qt.Shots.from_dict(jobs),
        qt.Data.from_dict(jobs),
        grown,
        joined,
        grown.select([0]),
        qt.load(tmp_path / "saved"),
        qt.load(table, kind="shots"),
        pickle.loads(pickle.dumps(grown)),
    ):
        assert_close(record.expectation("Z0").std, 0.6 / 19**0.5, 1e-4)


def test_a_drift_shows_in_shots_that_arrive_ten_at_a_time(rng):
    settings, chances = ["ZX", "ZY"] * 4, [0.2, 0.8, 0.8, 0.2, 0.2, 0.8, 0.8, 0.2]
    bits = rng.random((8, 3000, 2)) < np.array(chances)[:, None, None]
    shots = qt.Shots(settings[0], bits[0, :0])
    for setting, run in zip(settings, bits, strict=True):
        for block in run.reshape(-1, 10, 2):
            shots.extend(setting, block)
    assert_close(shots.expectation("Z0").std, qt.Shots(settings, bits).expectation("Z0").std)


def test_settings_that_disagree_show_however_their_jobs_are_cut():
    means = {"ZX": 700, "ZY": 500, "ZZ": 300}
    jobs = [(setting, {"00": x, "10": 1000 - x}) for setting, x in means.items()] * 10
    assert_close(qt.Shots.from_dict(jobs).expectation("Z0").std, 0.4 / 3**0.5, 1e-4)


@pytest.mark.parametrize("noisy", [False, True])
def test_counts_give_what_their_shots_give(rng, noisy):
    jobs, readout = drifting_jobs(rng, 3, 2)[5:], readout_errors(3, rng) if noisy else None
    data, shots = (x.from_dict(jobs, readout=readout) for x in (qt.Data, qt.Shots))
    for observable in ("XIZ", words("IXYZ", 3), {"Z0 Y2": 2, "IXI": -1, "I": 3}):
        a, b = data.expectation(observable), shots.expectation(observable)
        assert_close([a.value, a.std, a.low, a.high], [b.value, b.std, b.low, b.high])


def test_a_direct_mean_of_many_counts():
    data = qt.Data.from_dict({"ZZ": {"00": 3e12, "10": 1e12}})
    estimate = data.expectation("ZI")
    assert_close([estimate.value, estimate.std * 2e6], [0.5, 0.75**0.5], 1e-9)
    with pytest.raises(qt.InputError, match="no shot measured 'XI'"):
        data.expectation("XI")


@pytest.mark.parametrize(
    "data",
    [
        qt.Data.from_dict({"H": 9, "V": 1}),
        qt.Data.from_expectations({"Z": 0.5}, 0.1),
        qt.Data(qt.Measurement.pauli(1), np.ones((3, 2)), background=0.1),
        qt.Data(qt.Measurement.pauli(1), np.ones((3, 2)), exposure=[[1, 2]]),
        qt.Data.from_dict({"ZZ": [1, 2, 3, 4]}, readout=0.9 * np.eye(4) + 0.1 * np.eye(4)[::-1]),
    ],
)
def test_other_data_have_no_direct_mean(data):
    with pytest.raises(qt.InputError, match=r"qt\.expectation\(qt\.fit"):
        data.expectation("Z0")


def test_threads_that_extend_one_record_lose_no_shot():
    shots = qt.Shots("ZZ", ["00"])

    def write(bit):
        for _ in range(300):
            shots.extend("ZZ", np.full((37, 2), bit))

    threads = [threading.Thread(target=write, args=(bit,)) for bit in (0, 1)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert shots.marginal([0, 1]).counts[-1].tolist() == [1 + 37 * 300, 0, 0, 37 * 300]
