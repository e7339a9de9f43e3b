"""Interference: steady tones, and bursts. Start at `remover`."""
