"""One module for each part of the desk, each with a `router`."""
