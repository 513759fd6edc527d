"""The loop of a thread over the rows of a batch, or over replicates, which it draws and fits."""

include "chunks.pxi"
include "loop.pxi"
