"""How many runs a scenario gets, and with which seeds. Every method shares this layer."""
