"""Several runs that belong together: scans, and checks of convergence."""
