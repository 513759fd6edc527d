"""Fitting the parameters of an uncertain apparatus together with the state."""
