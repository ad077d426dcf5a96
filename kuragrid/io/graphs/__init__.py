"""Files that hold a graph: GraphML, GML, adjacency matrices and coordinate lists.
Their attributes go by the column names of `io.tables`."""
