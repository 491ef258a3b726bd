"""The operators' port: health, metrics, recent rounds and the status page."""
