"""Whole flights, joined from segments and from the optimisers' stretches."""
