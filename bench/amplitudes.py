"""The coverage and the shots of ``estimate_amplitudes`` on Haar-random kets, as a Markdown table.

python bench/amplitudes.py
"""

import numpy as np

import qtomo as qt

TRIALS = 400

rng = np.random.default_rng(0)
print("| Qubits | ε | Covered (%) | Median shots | Shots · ε² |\n|--:|--:|--:|--:|--:|")
for n, epsilon in ((2, 0.03), (2, 0.01), (2, 0.001), (3, 0.01)):
    covered, shots = [], []
    for _ in range(TRIALS):
        ket = qt.states.random_ket(2**n, seed=rng)
        result = qt.estimate_amplitudes(qt.SimulatedSource(ket, seed=rng), n, epsilon)
        turned = result.ket * np.exp(1j * np.angle(np.vdot(result.ket, ket)))
        covered.append(abs(turned - ket).max() <= epsilon)
        shots.append(result.shots)
    usual, share = np.median(shots), 100 * np.mean(covered)
    print(f"| {n} | {epsilon} | {share:.0f} | {usual:,.0f} | {usual * epsilon**2:.2f} |")
