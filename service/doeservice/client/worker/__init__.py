"""The loop that `doe run` and `Experiment.run` share: lease, simulate, report.

`loop.Worker` is the entry point.
"""
