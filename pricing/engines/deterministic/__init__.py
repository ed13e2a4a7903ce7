"""The limit of every engine when little or nothing is left to chance."""
