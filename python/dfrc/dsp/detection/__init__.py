"""From a map to one report per target: the CFAR test, then extraction. Start at `extraction`."""
