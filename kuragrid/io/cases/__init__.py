"""Power-flow cases: a reader for each family of formats, and the builder that they all fill.
What holds for every format, such as merging and balancing, belongs in `io.convert`."""

from .powerio_case import read_case as read_case
