# Its numbers outgrow 64 bits, so they stay Python's. Compiling only spares the interpreter's own work.
