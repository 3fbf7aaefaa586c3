"""Polynomial regression metamodels."""
