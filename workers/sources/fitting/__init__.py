"""Fits blocks to a product: onto its cells, its leads and its variables."""
