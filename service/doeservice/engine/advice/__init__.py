"""Which method to use, for a goal and a budget."""
