"""What a row takes from other leads and cells when a forecast is issued."""
