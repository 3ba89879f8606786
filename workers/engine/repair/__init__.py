"""Takes back wrong data, and carries a product through a change of its stations, grid, method or variables."""
