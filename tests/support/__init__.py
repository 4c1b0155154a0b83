"""What the tests stand on: real brokers, databases and processes, and drivers for them."""
