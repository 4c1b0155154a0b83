"""Other ways to the fewest late jobs. Each has `select(durations, deadlines)`, and none imports admitd."""
