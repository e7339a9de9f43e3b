"""The far end of the data link: synchronisation and symbols. Start at `link_sync`."""
