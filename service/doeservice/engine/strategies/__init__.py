"""Strategies decide what to simulate next."""
