"""The request and result for an option on several assets."""
