"""Batches, chunks and devices, and in `device` the one stepping loop.
Nothing here knows which equation is solved or which question is asked."""
