"""Designs that spread their scenarios over the whole space."""
