"""What a record of the vacuum says of a receiver, and how well."""

import math
from typing import NamedTuple

import numpy as np

from ..._util import Complexes, DataWarning, InputError, Reals, warn

_FEWEST = 100  # samples


class Receiver(NamedTuple):
    """A raw value z stands for α = (z − zero) / unit."""

    noise_photons: float = 0.0
    zero: complex = 0
    unit: float = 1.0
    samples: float = 0  # of the vacuum, if these were found from it
    gives_scale: bool = False  # whether its variance gave the unit, and not the noise

    def __call__(self, rng: np.random.Generator) -> "Receiver":
        """One that could be the true one, for values that have been converted by this one."""
        variance, (wider, x, y) = 1 + self.noise_photons, rng.normal(size=3) / self.samples**0.5
        zero = complex(x, y) * math.sqrt(variance / 2)
        if self.gives_scale:
            return Receiver(self.noise_photons, zero, math.exp(wider / 2))
        return Receiver(max(variance * math.exp(wider) - 1, -0.5), zero)


def calibrated(
    values: Complexes, weights: Reals, noise_photons: float | None, binning: complex = 0
) -> Receiver:
    """``binning`` is the variance that bins add, with that of each axis in its own part."""
    if (size := float(weights.sum())) < _FEWEST:
        raise InputError(f"vacuum must hold at least {_FEWEST} samples, got {size:g}")
    zero = complex(weights @ values / size)
    deviations = values - zero
    variance = float(weights @ abs(deviations) ** 2) / (size - 1) - binning.real - binning.imag
    if not 1e-200 < variance < 1e200:
        raise InputError("vacuum must hold values that differ, by more than the width of any bins")
    uneven = abs(weights @ deviations**2 / size - binning.real + binning.imag) / variance
    if uneven > 0.005 + 5 * math.sqrt(2 / size):
        warn(
            f"the vacuum is not round: its variance changes by ±{100 * uneven:.2g} % with the "
            "phase. Correct the receiver's imbalance, or the fit will show it as squeezing",
            DataWarning,
        )
    if noise_photons is not None:
        return Receiver(noise_photons, zero, math.sqrt(variance / (1 + noise_photons)), size, True)
    if not 1 - 5 / math.sqrt(size) <= variance <= 1001:
        raise InputError(
            f"the vacuum has <|α|²> = {variance:.3g}, but that is 1 plus the noise, of up to 1000 "
            "photons; correct the scale, or give noise_photons too, and the vacuum will set it"
        )
    return Receiver(max(variance - 1, 0), zero, 1.0, size)
