"""The fuzzer's targets, on seeded mutants of its seeds."""

import random

import numpy as np
import pytest
from fuzz import targets

import qtomo as qt

ROUNDS = {"tables": 2500, "saved": 1000, "sheets": 600}


@pytest.mark.parametrize("name", targets.TARGETS)
def test_damaged_files_give_usable_data_or_an_input_error(tmp_path, name):
    target, rng, rounds, loaded = targets.TARGETS[name], random.Random(1), ROUNDS.get(name, 1200), 0
    seeds = target.seeds()
    for i in range(rounds):
        mutant = target.mutated(rng, seeds[i % len(seeds)])
        try:
            loaded += bool(target.run(mutant, tmp_path))
        except Exception as error:
            error.add_note(f"The input was {mutant!r}")
            raise
    assert 0.05 * rounds < loaded < 0.95 * rounds


@pytest.mark.parametrize("name", [x for x in targets.TARGETS if x != "sheets"])
def test_every_seed_loads(tmp_path, name):
    target = targets.TARGETS[name]
    assert [seed for seed in target.seeds() if not target.run(seed, tmp_path)] == []


@pytest.mark.parametrize(
    "damage", ["08c5a2e8eb0b85e323", "04dd67e9319107d22265774192", "0ea82c1db05aae42f8"]
)
def test_saved_files_with_extreme_numbers_load_and_print(tmp_path, damage):
    assert targets.TARGETS["saved"].run(bytes.fromhex(damage), tmp_path)


def test_a_saved_fit_whose_expected_counts_overflow_is_refused(tmp_path):
    assert not targets.TARGETS["saved"].run(bytes.fromhex("031f62660d"), tmp_path)


@pytest.mark.parametrize(
    "damage",
    ["24d42bfadc106912bd", "2427fcc192", "240d30f54b3fb27024ed3162b1", "24c2f8165d", "24fe3a13f4"],
)
def test_a_damaged_fit_of_an_apparatus_is_refused(tmp_path, damage):
    assert not targets.TARGETS["saved"].run(bytes.fromhex(damage), tmp_path)


def test_the_workbooks_hold_what_they_are_built_from(tmp_path):
    pytest.importorskip("openpyxl")
    (tmp_path / "book").write_bytes(targets.workbook(b"label,n,dwell\nH,9,~0.5\nV,=1,~0.25"))
    data = qt.load(tmp_path / "book")
    assert (data.counts.tolist(), data.exposure.tolist()) == ([9, 1], [43200, 21600])


def holding_nan():
    vars(data := qt.HomodyneData([0], [0]))["phases"] = np.array([np.nan])
    return data


@pytest.mark.parametrize(
    ("reader", "fault"),
    [(holding_nan, AssertionError), (lambda: np.log(0), RuntimeWarning), ([].pop, IndexError)],
)
def test_a_faulty_reader_is_noticed(tmp_path, reader, fault):
    with pytest.raises(fault):
        targets.Target(lambda *_: [reader], list).run(b"", tmp_path)
