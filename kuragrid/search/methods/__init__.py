"""How to search: the protocol in `method`, and one small class for each method."""
