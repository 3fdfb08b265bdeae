"""What happens once a day: the start, the open, the fixing, and what they publish."""
