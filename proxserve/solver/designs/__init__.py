"""A regression's matrix, weighted and centred implicitly, with the column access that coordinate descent needs."""
