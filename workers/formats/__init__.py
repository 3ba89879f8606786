"""Files of any format, read into blocks: arrays with their times, members and places."""
