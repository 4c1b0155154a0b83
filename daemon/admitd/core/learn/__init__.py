"""What a resource learns from its past: how long jobs take, and what work is likely to come."""
