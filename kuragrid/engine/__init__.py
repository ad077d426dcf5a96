"""The one place that batches, chunks and integrates, and that finds locked states."""
