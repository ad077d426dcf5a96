"""PSS/E's power-flow (RAW) and dynamics (.dyr) files.
A RAW file of any revision is checked here and rewritten in one plain form, which is all that powerio sees."""
