"""Follow a drifting source of photon pairs, block by block.

The phase of (HH + exp(iφ) VV)/√2 wanders. Each block is fitted alone, within a time budget, and a
streaming fitter that forgets old blocks gives a steadier estimate beside it.
"""

import time

import numpy as np

import qtomo as qt

rng, settings = np.random.default_rng(1), qt.Measurement.pauli(2)
fitter = qt.Fitter(settings, max_time=1e-3)
stream = qt.StreamingFitter(settings, decay=0.7)
rho, phase = np.empty((4, 4), complex), 0.0

print("block  true phase  this block  smoothed  gap (nats)  fit (us)")
for block in range(1, 201):
    phase += rng.normal(0.004, 0.01)
    source = qt.states.with_white_noise([1, 0, 0, np.exp(1j * phase)], 0.05)
    counts = qt.simulate(source, settings, 100, seed=rng).counts

    begun = time.perf_counter()
    gap = fitter.fit_into(counts, rho, warm=True)
    elapsed = time.perf_counter() - begun
    stream.add(counts)

    if block % 20 == 0:
        now, smoothed = np.angle([rho[3, 0], stream.rho[3, 0]])
        print(
            f"{block:5} {phase:11.3f} {now:11.3f} {smoothed:9.3f} {gap:11.3f} {1e6 * elapsed:9.0f}"
        )
