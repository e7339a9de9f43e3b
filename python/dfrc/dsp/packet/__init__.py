"""Bytes to symbols and back: framing, error correction and files. Start at `packets`."""
