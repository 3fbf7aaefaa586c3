"""A regular package, so that no installed package that is also called `tests` can hide it."""
