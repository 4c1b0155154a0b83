"""The range of the core's integers. A compiled module imports these into C variables of the same names."""

INFINITY = (1 << 63) - 1
MAGNITUDE_LIMIT = 1 << 61  # Deadlines and total work stay within this, so no sum in a tree can overflow.
HOPELESS = -MAGNITUDE_LIMIT  # A slack that no start can meet.
