"""The probability that a response passes a limit, from runs that are placed near that limit.

The entry point is `method.FailureProbability`. `inputs` describes the uncertain factors by standard
normal scores, and `limit_state` models how far the response is from failure. `importance` samples
rare events of that model. `estimate` turns the sample into a probability with an interval,
`selection` into the next scenarios, and `findings` into the summary.
"""
