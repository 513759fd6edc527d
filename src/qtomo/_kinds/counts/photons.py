"""Photon counters, as exposure and background."""

from __future__ import annotations

from collections.abc import Sequence

from ..._engine.measured import per_outcome
from ..._experiment.apparatus import analyser_measurement, channel_products
from ..._util import ArrayLike, InputError
from ..._util.checks import real_array, require_all
from .record import Data


def photon_data(
    analysers: Sequence[str] | ArrayLike,
    coincidences: ArrayLike,
    *,
    times: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    efficiencies: ArrayLike | None = None,
    crosstalk: ArrayLike | None = None,
    singles: ArrayLike | None = None,
    window: ArrayLike | None = None,
    r_sign: int = 1,
) -> Data:
    """Coincidence counts, with the apparatus in the model. Nothing is subtracted from them.

    Args:
        analysers: Labels such as "HD", or the transmitted kets, (settings, photons, 2).
        coincidences: (settings,) for one detector a photon, or (settings, 2ⁿ) for two.
        times: Each setting's integration time.
        drift: The source's relative strength in each setting.
        efficiencies: Of each detector, (photons, detectors), or of each coincidence channel.
        crosstalk: Probabilities [measured port, true port]: (2, 2), one such for each photon, or
            (2ⁿ, 2ⁿ) among the channels.
        singles: Each detector's counts, (settings, photons) or (settings, photons, 2).
        window: The coincidence window, in the unit of ``times``; one, or one for each channel. It
            gives accidentals of  Π singles · (window / time)ⁿ⁻¹.

    >>> data = qt.photon_data(["H", "V", "D", "R"], [90, 10, 100, 50], times=[1, 1, 2, 1])
    >>> qt.fit(data).rho.diagonal().real.round(3)
    array([0.9, 0.1])
    """
    counts = real_array("coincidences", coincidences, nonnegative=True)
    detectors = 2 if counts.ndim == 2 else 1
    measurement = analyser_measurement(
        analysers, detectors=detectors, crosstalk=crosstalk, r_sign=r_sign
    )
    if counts.shape != (shape := measurement.shape):
        raise InputError(f"coincidences must have shape {shape}, got {counts.shape}")
    settings, n = len(counts), measurement.dim.bit_length() - 1
    width, exposure, background = detectors**n, None, None
    durations = per_outcome("times", 1 if times is None else times, (settings,))[:, None]
    if any(x is not None for x in (times, drift, efficiencies)):
        gains = real_array("efficiencies", 1 if efficiencies is None else efficiencies)
        if gains.shape == (n, detectors) or (detectors == 1 and gains.shape == (n,)):
            require_all("efficiencies", gains, gains >= 0, "non-negative")
            gains = channel_products(gains.reshape(n, detectors))
        strength = per_outcome("drift", 1 if drift is None else drift, (settings,))[:, None]
        exposure = (durations * strength * per_outcome("efficiencies", gains, (width,))).reshape(
            shape
        )
    if (singles is None) != (window is None):
        raise InputError("accidentals need both singles and window")
    if singles is not None and window is not None:
        rates = real_array("singles", singles, nonnegative=True)
        if n < 2 or rates.shape != (settings, n, 2)[: detectors + 1]:
            raise InputError(
                f"singles must be of two photons or more, with shape "
                f"{(settings, n, 2)[: detectors + 1]}; got {rates.shape}"
            )
        require_all("times", durations[:, 0], durations[:, 0] > 0, "positive")
        share = per_outcome("window", window, (width,)) / durations
        require_all("window / times", share, share < 0.1, "small: both are in the same unit")
        background = channel_products(rates.reshape(settings, n, -1)) * share ** (n - 1)
        background = background.reshape(shape)
    return Data(measurement, counts, exposure=exposure, background=background)
