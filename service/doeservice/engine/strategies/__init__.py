"""The sequential methods, which choose what to simulate next from the results so far.

Each of `screening`, `bifurcation`, `sequential_kriging`, `expected_improvement` and
`response_surface` has its entry point in its `method` module. `infill` holds what the two Kriging
methods share, and `optimization` what the searches for an optimum share. `manual` asks for no runs.
"""
