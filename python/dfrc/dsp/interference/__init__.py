"""Other people's signals: steady tones, and bursts. Start at `remover`."""
