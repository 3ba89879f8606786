"""The configuration: frozen, validated settings, read once from a file and the environment."""
