"""From frames to a range-Doppler map: pulse compression, then the Doppler FFT."""
