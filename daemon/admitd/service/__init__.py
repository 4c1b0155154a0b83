"""The running daemon: it joins the bus, the engine and the store."""
