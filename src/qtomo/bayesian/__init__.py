"""Bayesian estimation: exactly for one qubit, and by sampling in any dimension."""

from .qubit import QubitPosterior, QubitTracker, bayes_qubit
from .sampler import bayes

__all__ = ["QubitPosterior", "QubitTracker", "bayes", "bayes_qubit"]
