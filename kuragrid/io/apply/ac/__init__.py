"""AC power flows before and after a plan, each by the solver of the case's own tool.
The solvers are imported only when they are run."""
