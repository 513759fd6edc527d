"""States, channels, light and their measures. Nothing here knows of data."""
