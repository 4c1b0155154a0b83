"""`make bench`. Each figure is measured beside its rival in the same run, and printed as a ratio."""
