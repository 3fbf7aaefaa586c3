"""Move an experiment whole from one instance to another, as one JSON document."""
