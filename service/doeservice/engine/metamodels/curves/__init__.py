"""A metamodel of a whole curve: principal components, with a Kriging model of each one's score.

- `sample`: the runs' curves, averaged by scenario, with their noise.
- `basis`: principal components, the filling of gaps, and the truncation error on unseen curves.
- `model`: `CurveModel`, which works on arrays alone.
"""
