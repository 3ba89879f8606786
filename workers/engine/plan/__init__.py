"""Decides what to issue and learn, and in which order. It reads the database, and changes nothing."""
