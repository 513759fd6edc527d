"""How often the intervals of a fitted apparatus hold the truth, when it is drawn from its prior.

    python bench/apparatus_coverage.py [TRIALS]

Each row gives the share of trials in which the 95 % intervals of a fidelity held it, from the
bootstrap and without replicates; that share for the parameters; how often the model was rejected;
and the RMS error over the mean standard deviation of the bootstrap.
"""

import itertools
import sys
import warnings

import numpy as np

import qtomo as qt

ANGLES = {"H": (0, 0), "V": (0, 45), "D": (45, 22.5), "A": (45, -22.5), "R": (45, 0), "L": (-45, 0)}
READOUT = [[0.98, 0.04], [0.02, 0.96]]
CZ = qt.Channel.from_unitary(np.diag([1, 1, 1, -1]))
HADAMARD = qt.Channel.from_unitary(np.array([[1, 1], [1, -1]]) / 2**0.5)
Uncertain = qt.apparatus.Uncertain


def plates(letters, detectors, photons=2):
    qwp, hwp = np.array(
        [[ANGLES[x] for x in row] for row in itertools.product(letters, repeat=photons)]
    ).T
    return qt.apparatus.WavePlates(
        qwp.T, hwp.T, 1, retardance_error=0.01, degrees=True, detectors=detectors
    )


def transmons(n):
    ideal = Uncertain.exact(qt.Measurement.pauli(n))
    return ideal.with_readout(READOUT, 0.003).with_over_rotation(0.01)


def gate_apparatus(n):
    inputs = ["".join(x) for x in itertools.product("HVDR", repeat=n)]
    ideal = Uncertain.exact(qt.Measurement.pauli(n), inputs)
    return ideal.with_excitation(0.02, 0.003).with_readout(READOUT, 0.002)


def state_case(apparatus, n, noise, shots, target=None):
    def trial(x, rng):
        ket = qt.states.random_ket(2**n, seed=rng) if target is None else target
        true = apparatus.make(x)
        mean = shots * true.probabilities(rho := qt.states.with_white_noise(ket, noise))
        data = qt.Data(apparatus.measurement, rng.poisson(mean))
        return data, lambda state: qt.fidelity(state, ket, squared=True), rho

    return apparatus, trial


def gate_case(gate, n, noise, shots):
    apparatus, error = gate_apparatus(n), qt.channels.depolarizing(noise)
    channel = (error if n == 1 else error.tensor(error)) @ gate

    def trial(x, rng):
        counts = qt.simulate_process(channel, *apparatus.make(x), shots, seed=rng).counts
        data = qt.ProcessData(apparatus.inputs, apparatus.measurement, counts)
        return data, lambda each: qt.process_fidelity(each, gate), channel

    return apparatus, trial


FEW_SETTINGS = plates("HDR", 2).with_efficiencies(0.1)
THREE_PHOTONS, GHZ = plates("HDR", 2, 3).with_efficiencies(0.1), qt.states.ghz(3)
HH = qt.states.ket("HH")
CASES = {
    "plates, 3 % noise, 5,000 pairs": state_case(plates("HVDARL", 2), 2, 0.03, 5000),
    "plates, pure, 5,000 pairs": state_case(plates("HVDARL", 2), 2, 0, 5000),
    "plates, pure, 50 pairs": state_case(plates("HVDARL", 2), 2, 0, 50),
    "plates, 3 % noise, a million pairs": state_case(plates("HVDARL", 2), 2, 0.03, 10**6),
    "plates, one detector a photon": state_case(plates("HVDARL", 1), 2, 0.03, 10**4),
    "plates and efficiencies, 9 settings": state_case(FEW_SETTINGS, 2, 0.03, 2 * 10**4),
    "plates and efficiencies, GHZ": state_case(THREE_PHOTONS, 3, 0.1, 2000, GHZ),
    "plates, HH, 1 % noise": state_case(plates("HVDARL", 2), 2, 0.01, 5000, HH),
    "readout and pulses, 2 qubits, 5 % noise": state_case(transmons(2), 2, 0.05, 10**4),
    "readout and pulses, 2 qubits, pure": state_case(transmons(2), 2, 0, 10**4),
    "readout and pulses, 3 qubits, 1 % noise": state_case(transmons(3), 3, 0.01, 10**4),
    "Hadamard gate, 0.2 % noise": gate_case(HADAMARD, 1, 0.002, 10**4),
    "CZ gate, 1 % noise": gate_case(CZ, 2, 0.01, 10**4),
}  # fmt: skip


def row(apparatus, trial, rng):
    x = rng.normal(0, apparatus.widths)
    data, measure, truth = trial(x, rng)
    fit, value = qt.fit(data, apparatus=apparatus), measure(truth)
    both = qt.bootstrap(fit, 100, seed=rng).estimate(measure), fit.estimate(measure)
    holds = [each.low - 1e-9 <= value <= each.high + 1e-9 for each in both]
    parameters = np.mean((fit.calibration.low <= x) & (x <= fit.calibration.high))
    return (
        *holds,
        parameters,
        bool(fit.misfit),
        fit.converged,
        (both[0].value - value) ** 2,
        both[0].std,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", qt.TomographyWarning)
    print(f"{'':42}bootstrap  estimate  parameters  rejected  converged  error / std")
    for name, case in CASES.items():
        rng, trials = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 200
        *shares, square, std = np.mean([row(*case, rng) for _ in range(trials)], 0)
        print(f"{name:42}", *(f"{x:9.1%}" for x in shares), f"{square**0.5 / std:9.2f}", flush=True)
