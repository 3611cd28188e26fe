"""Error rates of a Reed-Solomon code, far below any count, from a model of its symbol errors."""
