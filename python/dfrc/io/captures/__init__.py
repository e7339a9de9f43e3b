"""Other programs' capture files. Each reader describes its file as SigMF would, so `Recording` reads all."""
