"""The user's own station as a source of truth: its readings are checked, and become hourly values."""
