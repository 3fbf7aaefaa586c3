"""All the statistics, as pure functions: no I/O, no clock and no global random state."""
