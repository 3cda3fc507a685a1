"""The grids of the models that have two states, G2 and Cheyette. They share one backward induction."""
