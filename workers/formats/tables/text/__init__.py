"""From bytes to the text of cells."""
