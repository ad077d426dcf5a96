"""What is compiled. Arrays have the shape (node or line, tile, lane), or just (tile, lane).

A lane is one simulation in flight. The lanes of a tile share a grid and lie side by side in memory, so looking up a
line's ends copies whole rows and all arithmetic vectorises.
"""
