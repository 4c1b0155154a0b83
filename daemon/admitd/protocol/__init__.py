"""Topics, messages and time formats: everything that a program on the bus can see."""
