"""Tables of lines and nodes, as text or Excel: finding their cells, and what the columns mean.
Formats with tables of their own, such as PyPSA's folders, belong in `io.cases`."""
