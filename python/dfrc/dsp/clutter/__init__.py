"""What stands still, and moving clutter. Start at `canceller`."""
