"""Checks each measurement, and says how the car moves. Nothing here is learnt or filtered."""
