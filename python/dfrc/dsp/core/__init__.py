"""What every other folder uses: FFT plans, interpolation and a window on a stream."""
