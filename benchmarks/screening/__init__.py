"""Error rates and runs of the method `screening`, on planted effects and on real simulators."""
