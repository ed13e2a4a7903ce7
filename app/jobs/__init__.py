"""From a request's bytes to its reply, alone or in a batch."""
