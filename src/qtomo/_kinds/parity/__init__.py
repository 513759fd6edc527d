"""States of a mode from its displaced parity, which is its Wigner function."""

NAMES = {"fitting": "fit_wigner", "record": "ParityData simulate_parity", "result": "ParityFit"}
