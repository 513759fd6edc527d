"""A failed write loses nothing. Windows refuses to rename onto a file that is open."""

import os
import time

import pytest

import qtomo as qt
from qtomo.io.writing import write_atomically


@pytest.fixture
def target(tmp_path, monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    (file := tmp_path / "out.csv").write_bytes(b"old")
    return file


def hold(monkeypatch, file, attempts):
    replace, refusals = os.replace, iter(range(attempts))

    def refusing(source, destination):
        if os.path.basename(destination) == file.name and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, destination)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_file_that_is_held_briefly_is_replaced(target, monkeypatch):
    hold(monkeypatch, target, 3)
    write_atomically(target, b"new")
    assert [(x, x.read_bytes()) for x in target.parent.iterdir()] == [(target, b"new")]


def test_a_file_that_stays_open_is_kept_and_so_is_the_new_one(target, monkeypatch):
    if os.name != "nt":
        hold(monkeypatch, target, 100)
    with target.open("rb"), pytest.raises(qt.InputError, match="open in another") as caught:
        write_atomically(target, b"new")
    (spare,) = set(target.parent.iterdir()) - {target}
    assert (target.read_bytes(), spare.read_bytes(), spare.suffix) == (b"old", b"new", ".csv")
    assert str(caught.value).endswith(spare.name)


def test_content_that_fails_leaves_nothing_behind(target):
    with pytest.raises(ZeroDivisionError):
        write_atomically(target, lambda file: file.write(b"half") / 0)
    assert [(x, x.read_bytes()) for x in target.parent.iterdir()] == [(target, b"old")]


@pytest.mark.skipif(os.name == "nt", reason="the limit on a file's size is POSIX's")
def test_a_full_disk_leaves_a_hard_link_whole(target, run_python):
    os.link(target, link := target.with_name("link"))
    (scratch := target.with_name("scratch")).mkdir()
    code = f"""
    import resource, signal, qtomo as qt
    save, channel = qt.save, qt.channels.dephasing(0.1)
    signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
    try:
        save({str(link)!r}, channel)
    except qt.InputError as error:
        print(error)
    """
    assert "too large" in run_python(code, TMPDIR=str(scratch), PYTHONDONTWRITEBYTECODE="1")
    assert target.read_bytes() == link.read_bytes() == b"old"
    assert not [*scratch.iterdir()]
    write_atomically(link, b"a")
    assert target.read_bytes() == b"a"
