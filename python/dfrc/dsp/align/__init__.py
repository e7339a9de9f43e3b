"""Finding the frames in a radio's stream, and following the radio. Start at `alignment`."""
