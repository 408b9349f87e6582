"""Rules that give the prox of a combination of functions from the proxes of its parts."""
