"""The formats of station networks and tools, whose documentation settles what their files leave open."""
