"""From controls to the commands that each kind of car takes."""
