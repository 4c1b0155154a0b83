"""From a request and a time to what must be recorded and what must be published. No I/O."""
