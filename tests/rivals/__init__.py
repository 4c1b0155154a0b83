"""Other ways to the fewest late jobs. None of them imports admitd.

Each module has `select(durations, deadlines)`, for integers that are 0 or more.
"""
