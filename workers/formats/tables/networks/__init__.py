"""The formats of observing networks and tools, whose documentation settles what their files leave open."""
