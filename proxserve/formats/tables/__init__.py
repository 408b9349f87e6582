"""Tables: three kinds of file, one way from their cells to named columns of numbers."""
