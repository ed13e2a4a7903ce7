"""What engines share: the timeline, the domain, convergence and paths."""
