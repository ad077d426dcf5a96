"""Where changes come from: the protocol in `source`, with idealised swaps and real lines behind it."""
