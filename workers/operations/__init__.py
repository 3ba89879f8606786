"""Housekeeping of a store that may be in use: retention, pruning, checks, backup and restore."""
