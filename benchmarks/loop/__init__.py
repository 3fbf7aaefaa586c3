"""Lease-and-report cycles a second, beside Optuna and beside a bare FastAPI route."""
