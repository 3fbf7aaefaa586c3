"""What the searches for an optimum share.

`base.OptimizationMethod` holds the goal and the side conditions, and reports the best scenario.
`results.OptimizationResults` puts the results in the form of a loss and limits, and ranks them.
`conclusion.conclude` says what the runs show of the best, by `side_conditions` and `diagnostics`.
"""
