"""The search for the trade-offs between two to four objectives: their Pareto front.

The entry point is `method.Pareto`. `front` fits the Kriging models and finds the front so far,
`hypervolume` has the geometry, and `acquisition` chooses new scenarios.
"""
