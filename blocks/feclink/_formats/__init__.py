"""Reading the vectors of a file in any format, for captures and for tables of points."""
