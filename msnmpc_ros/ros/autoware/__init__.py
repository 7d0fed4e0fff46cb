"""A stand-in for Autoware's trajectory follower."""
