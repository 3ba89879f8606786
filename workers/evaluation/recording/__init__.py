"""What is written down while the engine replays a history."""
