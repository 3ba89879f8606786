"""Issues, learns and scores on tiles. It reads and writes arrays, and publishes nothing."""
