"""States of light from samples of their quadratures."""

NAMES = {
    "fitting": "fit_homodyne",
    "radon": "inverse_radon",
    "record": "HomodyneData",
    "result": "HomodyneFit",
    "simulation": "simulate_homodyne",
}
