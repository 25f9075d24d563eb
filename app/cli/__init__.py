"""Commands, thin over the features' services."""
