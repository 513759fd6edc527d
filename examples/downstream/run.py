"""The purities of three sets of counts, fitted from C, from Cython and from Python."""

import loop
import numpy as np

import qtomo as qt

settings = qt.Measurement.pauli(2)
counts = np.array(
    [qt.simulate(qt.states.werner(p), settings, 1000, seed=1).counts for p in (0.5, 0.8, 1)]
)
fitter = qt.Fitter(settings)
capsule, flat = qt.capi.Interface(fitter).capsule, counts.reshape(3, -1)

print("C:     ", loop.through_c(capsule, flat))
print("Cython:", loop.through_cython(capsule, flat))
print("Python:", np.array([qt.purity(fitter.fit(block)) for block in counts]))
