"""Single shots of many qubits, in Pauli settings. Their marginals are of the kind ``counts``."""

NAMES = {
    "fitting": "fit_low_rank",
    "record": "Shots",
    "result": "LowRankFit",
    "simulation": "simulate_shots",
}
