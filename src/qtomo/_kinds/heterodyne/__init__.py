"""States of light from samples of both quadratures at once."""

NAMES = {
    "fitting": "fit_heterodyne",
    "record": "HeterodyneData",
    "result": "HeterodyneFit",
    "simulation": "simulate_heterodyne",
}
