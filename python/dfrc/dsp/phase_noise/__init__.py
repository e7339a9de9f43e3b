"""The phase noise of a radio with two synthesisers, read from the leakage and cancelled."""
