"""Cases, contacts and results, and the counts that follow from them."""
