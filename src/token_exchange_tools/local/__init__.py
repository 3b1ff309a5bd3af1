"""Developing locally: the simulator, the local stack, the playground and the pytest fixtures."""
