"""LDPC codes: their matrices, encoder and decoders."""
