"""Screening without known signs: randomized runs, a sparse fit, and a check of what was dropped.

`method.Screening` is the entry point, and `procedure` decides what to simulate next. `series`
has what is particular to a series response.
"""
