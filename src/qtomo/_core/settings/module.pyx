"""Choosing the settings of a measurement from what is known of the state."""

include "adapted.pxi"
