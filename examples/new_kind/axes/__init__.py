"""A qubit counted up or down along any axes."""

NAMES = {"fitting": "AxesData AxesFit fit_axes"}
