"""Sequential bifurcation: screening many factors in groups (Kleijnen 1997, §2.2)."""
