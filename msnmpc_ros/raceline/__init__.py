"""The fastest closed line round a track or a map."""
