"""Pages, thin over the features' services."""
