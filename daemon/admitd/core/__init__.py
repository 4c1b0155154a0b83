"""The scheduling itself: pure, in whole microseconds, with time as an argument."""

from admitd.core import tree

COMPILED = not tree.__file__.endswith(".py")
