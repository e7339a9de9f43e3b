"""Open a radio through one of GNU Radio's drivers, and set it up as a radar needs. See docs/hardware.md."""
