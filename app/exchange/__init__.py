"""Records in and out: imports, exports, lab messages and their reviews."""
