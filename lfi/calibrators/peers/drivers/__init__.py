"""Run in a peer's own Python, and so import nothing of lfi."""
