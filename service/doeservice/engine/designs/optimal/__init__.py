"""Optimal designs: the scenarios that estimate a given polynomial best."""
