"""Posteriors: by Hamiltonian Monte Carlo, and for a qubit by integration."""

include "chain.pxi"
include "ball.pxi"
