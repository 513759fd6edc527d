"""Error bars, posteriors and goodness of fit, for any Problem."""
