"""The life of a run: planning, leases, results, corrections and observations."""
