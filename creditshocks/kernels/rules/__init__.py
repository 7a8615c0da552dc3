"""Each rule's sweep: pick the regimes, gather their cross-products, update the system."""
