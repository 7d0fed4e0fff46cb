"""From track files and bare points to a reference that a car can follow."""
