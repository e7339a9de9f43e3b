"""What every other folder uses: FFT plans, interpolation, a window on a stream and threads."""
