"""What a search minimises: the protocol in `measure`, and one small class for each objective."""
