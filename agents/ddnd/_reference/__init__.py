"""The central solver. It grades the agents' results and explains failures, and never supplies a run's numbers."""
