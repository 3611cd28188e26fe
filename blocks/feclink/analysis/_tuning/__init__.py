"""Improving the weights of a decoder by simulation."""
