"""Admission control for jobs with deadlines.

The names in `__all__` and the module `admitd.theory` are the public API. Every other module is private.
"""

from admitd.core.greedy import AdmitsTree, select

__all__ = ["AdmitsTree", "select"]
