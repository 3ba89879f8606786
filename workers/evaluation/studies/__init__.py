"""What a backtest works out on request."""
