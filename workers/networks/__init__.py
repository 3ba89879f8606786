"""Training, storing and running the offline networks. Importing this package does not import PyTorch."""

from workers.networks.network import Network, Prediction, load_network

__all__ = ["Network", "Prediction", "load_network"]
