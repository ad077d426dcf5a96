"""The figures and claims of Pinto and Saa. `python -m experiments.paper` makes all of them."""
