"""Metamodels: cheap approximations of a simulator, with their uncertainty."""
