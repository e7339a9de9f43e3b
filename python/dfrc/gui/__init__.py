"""Qt displays, imported only when used."""
