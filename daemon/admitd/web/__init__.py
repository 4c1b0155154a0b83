"""The read-only HTTP server: probes, metrics and the status page."""
