"""The health worker's app: static files that talk to the public API, and the catalogues of their words."""
