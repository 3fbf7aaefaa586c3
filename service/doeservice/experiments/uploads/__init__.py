"""Tables that users send: observations, sheets of runs that were filled in, and points."""
