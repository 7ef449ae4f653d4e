"""What every algorithm on the general model needs: its interface, its own problem and its place in the tree."""
