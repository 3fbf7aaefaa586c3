"""Error rates and run counts of sequential bifurcation, by Monte Carlo on the engine."""
