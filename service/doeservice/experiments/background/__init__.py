"""The asynchronous side of the service: where jobs run, and what happens between requests.

`dispatcher` runs every job, in a thread or in one of the child `processes`. `planner` and `fitter`
run plans and fits as shared `tasks`, which outlive the requests that started them. `long_poll`
holds the lease requests that wait for a run.
"""
