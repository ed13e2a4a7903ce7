"""From ever finer levels to a limit and its error."""
