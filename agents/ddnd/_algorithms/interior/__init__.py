"""`interior`: an interior-point method whose Newton system is solved along the agents' spanning tree."""
