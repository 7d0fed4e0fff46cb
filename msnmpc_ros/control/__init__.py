"""The schemes, the worker, state estimation and the supervisor."""
