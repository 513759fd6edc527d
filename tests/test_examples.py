import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow
EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setenv("PYTHONIOENCODING", "utf-8")

    def output(name, *arguments):
        command = [sys.executable, EXAMPLES / name, *arguments]
        return subprocess.check_output(command, cwd=tmp_path, encoding="utf-8").splitlines()

    return output


def test_the_live_loop_follows_the_phase(run):
    table = np.loadtxt(run("live_loop.py")[1:])
    assert table[-1, 1] > 0.5
    assert abs(table[:, 3] - table[:, 1]).max() < 0.1


def test_the_study_draws_its_figures(run, tmp_path):
    assert len(run("estimator_study.py", "--repetitions", "20")) == 4 * 6
    assert (tmp_path / "estimators.png").stat().st_size > 10_000


def test_the_cat_state(run, tmp_path):
    assert float(run("cat_state.py")[-1].split()[-1]) > 0.9
    assert (tmp_path / "cat_state.png").stat().st_size > 10_000


def test_calibration_raises_the_process_fidelity(run, shared_data):
    lines = run("calibrated_process.py", next((shared_data / "chalmers-qpt-3q").glob("*.npy")))
    values = np.loadtxt(lines, usecols=range(2, 7))
    assert values[:3].max() < 0.85 < values[3:].min()


def test_many_qubits(run, tmp_path):
    lines = run("many_qubits.py")
    assert float(lines[1].split()[2]) == pytest.approx(sum(1.5 * (1 - np.arange(12) / 30)), abs=0.2)
    assert float(lines[-1].split()[-1]) == pytest.approx(0.9, abs=0.02)
    assert (tmp_path / "many_qubits.png").stat().st_size > 5000
