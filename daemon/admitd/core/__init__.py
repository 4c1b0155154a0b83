"""The scheduling itself: pure, in whole microseconds, with time as an argument.

Read the folders in this order: `paper`, `plan`, `admit`, `execute`, `learn`.
"""

from admitd.core.paper import tree

COMPILED = not tree.__file__.endswith(".py")
