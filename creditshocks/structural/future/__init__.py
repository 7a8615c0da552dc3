"""The future of a posterior: forecasts, scenarios and tail risks."""
