"""Bifurcation of a random simulator, with both error rates held.

A cheap search with no guarantees cuts a group into suspects and the gaps between them. Sequential
tests then decide on each piece, and a gap that turns out large is searched in its turn.
"""
