"""Screening by elementary effects, for factors whose signs nobody knows."""
