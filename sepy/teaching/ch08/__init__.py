"""What belongs to chapter 8, on critical measurements, placement and factorisation paths."""
