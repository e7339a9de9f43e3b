"""Files: banks, scenes, symbol lists and recordings."""
