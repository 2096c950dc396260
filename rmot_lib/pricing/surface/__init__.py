"""A chain fitted once, which then answers for any strike and any date up to its last expiry."""
