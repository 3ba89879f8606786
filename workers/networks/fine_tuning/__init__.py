"""Keeps a network up with its experts: a candidate learns from recent runs, and takes over if it wins on later ones."""
