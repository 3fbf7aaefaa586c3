"""Sequential Kriging designs, which simulate next where the model gains most (Van Beers 2005).

The entry point is `method.SequentialKriging`. `surrogates` fits the models, `criteria` scores the
candidates, and `selection` picks a batch. `van_beers` reproduces the published procedures.
"""
