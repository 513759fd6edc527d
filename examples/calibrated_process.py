"""Three-qubit gates with an ideal and a calibrated apparatus.

python examples/calibrated_process.py 3Q_QPT_250ns_all_phi.npy

The file is in the GitHub repository warrench/CCZS-gate, from which the calibration comes too. It
holds frequencies of 10,000 shots for five gates, with the outcome bits reversed.
"""

import itertools
import sys

import numpy as np

import qtomo as qt

EXCITED = (0.01733, 0.02136, 0.01686)  # each qubit's population of |1> before it is prepared
READS_ZERO = ((0.99795, 0.02935), (0.99825, 0.02739), (0.99593, 0.09678))  # given |0>, given |1>


def gate(k: int) -> qt.Channel:
    unitary, turn = np.diag([1, 1, 1, 1, 1, 0, 0, -1 + 0j]), np.exp(0.25j * np.pi * k)
    unitary[5, 6], unitary[6, 5] = turn, turn.conjugate()
    return qt.Channel.from_unitary(unitary)


ideal = ["".join(letters) for letters in itertools.product("HVDR", repeat=3)]
readout = [[[a, b], [1 - a, 1 - b]] for a, b in READS_ZERO]
exact = qt.apparatus.Uncertain.exact(qt.Measurement.pauli(3, readout=readout), ideal)
apparatus = exact.with_excitation(EXCITED, 0.003)
tables = 10_000 * np.load(sys.argv[1])[..., [0, 4, 2, 6, 1, 5, 3, 7]]

for name, inputs, errors in (("ideal", ideal, None), ("calibrated", apparatus.inputs, readout)):
    for method in ("linear", "projected", "mle"):
        fitter = qt.ProcessFitter(inputs, qt.Measurement.pauli(3, readout=errors), method=method)
        values = [qt.process_fidelity(fitter.fit(table), gate(k)) for k, table in enumerate(tables)]
        print(f"{name:10} {method:9}", *(f"{value:.3f}" for value in values))

# The error bar of the first gate, without and with the uncertainty of the excitation.
fit = qt.fit(qt.ProcessData(apparatus.inputs, apparatus.measurement, tables[0]))
for name, given in (("counting", None), ("excitation", apparatus)):
    ensemble = qt.bootstrap(fit, 100, seed=1, apparatus=given)
    print(f"# std from {name}: {ensemble.estimate(qt.process_fidelity, gate(0)).std:.4f}")
