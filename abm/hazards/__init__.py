"""True bounds on rates that vary in time, and the parts of a run's cost. Shared by the engines."""
