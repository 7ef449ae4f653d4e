"""The `nodal` algorithm, which finds the joint optimum with a price for each body."""
