"""A small experiment: undo a fibre, certify F² > 0.95, and recover when the fibre is knocked.

The second photon of a Bell pair passes a fibre that drifts, and then three wave plates. The loop
sees only counts, and sets only angles. It needs matplotlib, draws as it goes if there is a display,
and leaves its picture in live_loop.png.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import expm

import qtomo as qt
from qtomo.apparatus import analyser_measurement, plate_angles, wave_plate

BELL, PAULI, GOAL = qt.states.bell(), qt.Measurement.pauli(2), 0.95
ALIGNING = 300, 300, 600, 1200, 2400  # pairs in each adaptive round
SHOTS = np.array([70 if label in ("XX", "YY", "ZZ") else 15 for label in PAULI.labels])
KNOCK = 6000  # pairs, after which the simulated fibre jumps
rng = np.random.default_rng(1)


class Laboratory:
    """The simulated apparatus. Replace it by your own."""

    def __init__(self) -> None:
        self.pairs, self.plates, self.fibre = 0, np.zeros(3), self.random_turn(2)

    def random_turn(self, angle: float) -> np.ndarray:
        x, y, z = qt.bloch(qt.states.random_ket(2, seed=rng))
        return expm(0.5j * angle * np.array([[z, x - 1j * y], [x + 1j * y, -z]]))

    def compensator(self) -> np.ndarray:
        first, second, third = wave_plate(self.plates, waves=[0.25, 0.5, 0.25])
        return third @ second @ first

    def state(self) -> np.ndarray:
        ket = np.kron(np.eye(2), self.compensator() @ self.fibre) @ BELL
        return qt.states.with_white_noise(ket, 0.04)

    def count(self, qwp: np.ndarray, hwp: np.ndarray, shots: np.ndarray) -> np.ndarray:
        """Return the coincidences (settings, 4) for the analysers' angles (settings, 2)."""
        is_knocked = self.pairs <= KNOCK < self.pairs + shots.sum()
        self.fibre = self.random_turn(1 if is_knocked else 3e-4 * shots.sum() ** 0.5) @ self.fibre
        self.pairs += shots.sum()
        settings = analyser_measurement(qt.analyser(qwp, hwp), detectors=2)
        return qt.simulate(self.state(), settings, shots, seed=rng).counts


class View:
    """The live picture: the fidelity against the pairs used, whole and near the goal."""

    def __init__(self) -> None:
        self.figure, self.axes = plt.subplots(2, sharex=True, figsize=(9, 6), layout="constrained")
        self.rows: list[tuple[float, ...]] = []
        self.events: list[tuple[int, str]] = []

    def note(self, pairs: int, text: str) -> None:
        print(f"{pairs:6} pairs: {text}")
        self.events.append((pairs, text.partition(":")[0]))

    def show(self, lab: Laboratory, stream: qt.StreamingFitter, bound: float = np.nan) -> None:
        live = stream.estimate(qt.fidelity, BELL, squared=True)
        true = qt.fidelity(lab.state(), BELL, squared=True)
        self.rows.append((lab.pairs, true, live.value, live.low, live.high, bound))
        if self.figure.canvas.required_interactive_framework:
            self.draw()
            plt.pause(0.02)

    def draw(self) -> None:
        pairs, true, value, low, high, bound = np.array(self.rows).T
        for ax, limits in zip(self.axes, ((0, 1.02), (0.88, 1)), strict=True):
            ax.clear()
            ax.errorbar(pairs, value, [value - low, high - value], fmt=".", label="live, 95 %")
            ax.step(pairs, true, "k", linewidth=1, label="true (simulated)")
            ax.plot(pairs, bound, "C2", linewidth=2, label="certified lower bound")
            ax.axhline(GOAL, color="C3", linestyle="--", linewidth=1, label="goal")
            ax.set(ylabel="squared fidelity F²", ylim=limits)
            for place, _ in self.events:
                ax.axvline(place, color="0.6", linewidth=1)
        for place, text in self.events:
            self.axes[0].annotate(
                text, (place, 0.03), (3, 0), textcoords="offset points", rotation=90
            )
        self.axes[1].set_xlabel("photon pairs")
        self.figure.legends.clear()
        self.figure.legend(
            *self.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4
        )


def align(lab: Laboratory, stream: qt.StreamingFitter, view: View) -> None:
    """Find the state with adaptive settings, and set the plates that undo the fibre."""
    stream.reset()
    for total in ALIGNING:
        settings, shots = stream.suggest(total)
        stream.add(lab.count(*plate_angles(settings), shots), settings)
        view.show(lab, stream)
    best, (_, undo) = qt.local_unitary_fidelity(stream, BELL, squared=True, return_unitaries=True)
    lab.plates = plate_angles(undo @ lab.compensator())
    view.note(lab.pairs, f"plates set: {np.degrees(lab.plates).round(1)}°, for F² = {best:.3f}")


def certify(lab: Laboratory, stream: qt.StreamingFitter, view: View, level: float) -> bool:
    """Count until the goal is certified, or is out of reach, or the source changes."""
    stream.reset()  # the plates have changed the state
    certifier, angles = qt.Certifier(PAULI, BELL, level=level, shots=SHOTS), plate_angles(PAULI)
    while True:
        counts = lab.count(*angles, SHOTS)
        stream.add(counts)
        certifier.add(counts)
        view.show(lab, stream, certifier.low)
        if stream.changed:
            view.note(lab.pairs, f"alarm: the source changed in block {stream.change.began}")
            return False
        if certifier.high < GOAL:
            view.note(lab.pairs, f"too low: F² < {certifier.high:.4f}")
            return False
        if certifier.low > GOAL:
            view.note(lab.pairs, f"certified: F² > {certifier.low:.4f}")
            return True


lab, stream, view = Laboratory(), qt.StreamingFitter(PAULI, window=20), View()
for attempt in itertools.count(1):
    align(lab, stream, view)
    # Each attempt may fail with half the chance of the one before, so all together with 5 %.
    if certify(lab, stream, view, level=1 - 0.05 / 2**attempt):
        break
print(f"The true F² is {qt.fidelity(lab.state(), BELL, squared=True):.4f}")
view.draw()
view.figure.savefig("live_loop.png", dpi=100)
if view.figure.canvas.required_interactive_framework:
    plt.show()
