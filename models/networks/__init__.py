"""The offline networks, which weigh the experts of a whole grid at once."""
