"""The routes that are answered from scenarios."""
