"""Keeping promises as time passes: jobs start, move, run late and end."""
