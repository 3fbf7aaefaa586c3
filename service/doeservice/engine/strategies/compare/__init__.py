"""Ranking and selection. The entry point is `method.Compare`.

- `alternatives` checks what is to be compared, and reads its results into arrays.
- `bounds` gives confidence limits that hold however often they are looked at.
- `procedure` is the decision rule, a pure function of those arrays.
- `findings` words the result.
"""
