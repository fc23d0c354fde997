"""Each observable of a propagation: what it records on the way, and the datasets that it makes of that."""
