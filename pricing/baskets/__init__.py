"""Options on several assets: their request, their problem, and their engines."""
