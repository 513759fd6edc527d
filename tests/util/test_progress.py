"""Long runs show a bar on a terminal, and leave nothing behind that would trouble a fork."""

import io
import os
import sys

import pytest

import qtomo as qt
from qtomo._util import progress

FIT = qt.fit(qt.Data(qt.Measurement.pauli(1), [[60, 40], [45, 55], [70, 30]]))
ON_A_TERMINAL = """
    import io, multiprocessing, os, signal, sys, threading
    from qtomo._util import progress
    class Terminal(io.StringIO):
        isatty = lambda self: True
    sys.stderr = Terminal()
    def run():
        with progress.Progress("fits", 10) as report:
            report(3)
"""


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    qt.bootstrap(FIT, 100, seed=1)
    text = stream.getvalue()
    if terminal:
        assert "/100" in text
        assert "replicates" in text
        assert text.endswith(" \r")  # it is erased
    else:
        assert text == ""


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals here")
def test_progress_shows_on_a_terminal_that_reports_no_size(monkeypatch):
    reader, writer = os.openpty()
    with open(reader, "rb", 0) as shown, open(writer, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
        monkeypatch.setattr(sys, "stderr", terminal)
        with progress.Progress("fits", 10) as report:
            report(3)
        print("end", file=terminal, flush=True)
        assert b"3/10" in shown.read(4096)


def test_a_program_without_standard_error_still_runs(monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", None)
    assert len(qt.bootstrap(FIT, 100, seed=1)) == 100


def test_a_short_run_is_silent_and_does_not_import_tqdm(run_python):
    printed = run_python(f"""{ON_A_TERMINAL}
    run()
    print(len(sys.stderr.getvalue()), "tqdm" in sys.modules)
    """)
    assert printed.split() == ["0", "False"]


def test_a_bar_starts_no_thread_and_leaves_the_start_method_open(run_python):
    printed = run_python(f"""{ON_A_TERMINAL}
    progress._QUIET_SECONDS = 0
    run()
    print("3/10" in sys.stderr.getvalue(), threading.active_count())
    print(multiprocessing.get_start_method(allow_none=True))
    """)
    assert printed.split() == ["True", "1", "None"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
def test_a_child_forked_while_another_thread_draws_can_draw(run_python):
    printed = run_python(f"""{ON_A_TERMINAL}
    progress._QUIET_SECONDS = 0
    drawing, done = threading.Event(), threading.Event()
    def draw():
        with progress._bar_class().get_lock():
            drawing.set()
            done.wait()
    threading.Thread(target=draw).start()
    drawing.wait()
    if not (child := os.fork()):
        signal.alarm(20)
        run()
        os._exit(0)
    done.set()
    print(os.waitpid(child, 0)[1])
    """)
    assert printed.split() == ["0"]


PAIR = qt.simulate(qt.states.werner(0.9), qt.Measurement.pauli(2), 1000, seed=1)
SPARSE = qt.simulate(qt.states.w(3), qt.Measurement.pauli(3), 10, seed=1)
LONG_CALLS = {
    "points": lambda: qt.wigner_negativity(qt.homodyne.fock(200)),
    "members": lambda: qt.bootstrap(qt.fit(PAIR), 20_000, seed=1).estimate(qt.concurrence),
    "repeats": lambda: qt.fit(SPARSE).p_value,
    "tuning draws": lambda: qt.bayes(PAIR, seed=1),
    "draws": lambda: qt.bayes(PAIR, seed=1),
}


@pytest.mark.parametrize("what", LONG_CALLS)
def test_long_calls_report_before_they_end_and_stop_at_ctrl_c(monkeypatch, what):
    def interrupt(self, done):
        if self._what == what:
            assert self._total is None or done < self._total
            raise KeyboardInterrupt

    monkeypatch.setattr(progress.Progress, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        LONG_CALLS[what]()
