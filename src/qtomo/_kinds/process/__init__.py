"""Channels from the counts of their outputs."""

NAMES = {
    "fitting": "ProcessFitter fit_process",
    "record": "ProcessData simulate_process",
    "result": "ProcessFit ProcessFits",
}
