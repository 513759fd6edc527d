import numpy as np
import pytest
from independent import PAULI, assert_close, kron, projector, random_ket, random_rho

import qtomo as qt


@pytest.mark.parametrize("mixed", [False, True])
def test_measuring_follows_the_born_rule_and_keeps_degenerate_coherence(rng, mixed):
    observable = kron([PAULI["Y"], PAULI["X"]])
    state = random_rho(rng, 4, 2) if mixed else random_ket(rng, 4)
    rho, values = state if mixed else projector(state), []
    for _ in range(600):
        value, after = qt.measure(state, 3 * observable, seed=rng)
        space = (np.eye(4) + value / 3 * observable) / 2
        collapsed = space @ rho @ space
        assert_close(after if mixed else projector(after), collapsed / np.trace(collapsed))
        values.append(value)
    assert set(values) == {-3, 3}
    assert_close(np.mean(values) / 3, np.trace(observable @ rho).real, 0.12)


def test_a_certain_outcome_always_comes(rng):
    assert {qt.measure([1, 1j], PAULI["Y"], seed=rng)[0] for _ in range(50)} == {1}
