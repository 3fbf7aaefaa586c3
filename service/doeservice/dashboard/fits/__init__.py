"""The list of an experiment's metamodels, and the page of each.

The entry points are the functions `read` in `listing`, `page`, `profiler`, `contour` and
`sensitivity`. `curves` has the pictures that they use for a series.
"""
