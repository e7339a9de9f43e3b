"""Waveforms, alphabets, filter design and figures of merit. Start at `designer`."""
