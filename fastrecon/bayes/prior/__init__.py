"""What the nodes of a layer have in common, learned between rounds."""
