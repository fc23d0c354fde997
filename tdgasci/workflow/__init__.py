"""The stages that follow a plan, a run in its folder, and series of runs."""
