"""GNU Radio blocks: thin adapters around ``dsp``, ``sim`` and ``io``."""
