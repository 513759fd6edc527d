"""Named and random states."""

from ._experiment.labels import ket
from ._quantum.states import (
    bell,
    ghz,
    nearest_state,
    random_ket,
    random_state,
    w,
    werner,
    with_white_noise,
)

__all__ = [
    "bell", "ghz", "ket", "nearest_state", "random_ket", "random_state", "w", "werner",
    "with_white_noise",
]  # fmt: skip
