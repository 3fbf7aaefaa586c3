"""Sequential Kriging designs against Latin hypercubes, the thesis, and the clock."""
