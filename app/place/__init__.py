"""From a place's name to a live product: finding it, configuring it, and learning its history."""
