"""What a row takes from other leads, cells and variables when a forecast is issued."""
