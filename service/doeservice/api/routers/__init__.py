"""One router for each resource. A function's name is its operation id."""
