"""The ``dfrc`` command: one module per subcommand."""
