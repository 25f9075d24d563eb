"""The supervisor's and the admin's pages, rendered on the server over the features' services."""
