"""Defaults that the commands show in their help, which must not wait for heavy imports."""

TIMEOUT_SECONDS = 300.0
