"""Sequential bifurcation of a random simulator, with both error rates controlled.

A cheap search without guarantees (`group_search`) divides a group into promising factors and the
*gaps*, which are the stretches of apparently negligible factors between them. Sequential tests
(`sequential_test`) then decide on each part, and a gap whose effect turns out to be large is
searched in its turn. The entry points are `procedure.NoisyBifurcation` and `summary.summarize`.
"""
