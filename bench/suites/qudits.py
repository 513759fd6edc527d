"""The ket and dense Born maps on one thread, beside NumPy."""

from collections.abc import Iterator

import baselines
import cases
import numpy as np
from harness import Row, measure
from threadpoolctl import threadpool_limits

import qtomo as qt


def _problems() -> Iterator[tuple[str, qt.Measurement, baselines.Maps, int]]:
    for d in (7, 31, 61):
        kets = cases.unbiased_bases(d)
        yield (
            f"d = {d}, unbiased bases",
            qt.Measurement.from_kets(kets),
            baselines.ket_maps(kets),
            1000,
        )
    for d in (6, 16, 64):
        kets = cases.covariant_kets(d)
        yield f"d = {d}, d² kets", qt.Measurement.from_kets(kets), baselines.ket_maps(kets), 1000
    for d in (7, 31):
        kets = cases.unbiased_bases(d)
        blurred = 0.9 * kets[..., :, None] * kets[..., None, :].conj() + 0.1 * np.eye(d) / d
        measurement = qt.Measurement.from_operators(blurred)
        yield f"d = {d}, dense operators", measurement, baselines.dense_maps(blurred), 1000


def rows() -> Iterator[Row]:
    with threadpool_limits(1):
        for case, measurement, maps, shots in _problems():
            counts = qt.simulate(cases.noisy_ket(maps.dim), measurement, shots, seed=1).counts
            fitter = qt.Fitter(measurement, tol=0.1, threads=1)
            for tool, work in (
                ("`Fitter.fit`", lambda f=fitter, n=counts: f.fit(n).rho),
                ("NumPy", lambda m=maps, n=counts: baselines.quasi_newton(m, n)),
            ):
                rho, seconds, memory = measure(work)
                yield Row(case, tool, seconds, baselines.gap(maps, counts, rho), memory)
