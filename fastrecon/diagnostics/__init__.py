"""Whether the model fits, and how far the links can be trusted."""
