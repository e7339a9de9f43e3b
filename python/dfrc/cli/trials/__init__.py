"""What ``sweep`` and ``reproduce`` share: workers for batches of trials, statistics and tables."""
