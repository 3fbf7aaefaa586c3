"""Matrices of signs from which designs are cut. They know nothing of factors."""
