"""Channels: their representations, their measures and the usual noise."""
