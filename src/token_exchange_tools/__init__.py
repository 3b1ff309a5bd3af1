"""The command line, a simulated Haiilo and a local stack. None of it is deployed."""
