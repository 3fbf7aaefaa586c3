"""Decisions from a fitted metamodel: optimum, sensitivity, risk and robust choice."""
