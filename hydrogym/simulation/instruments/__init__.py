"""What researchers ask of the simulator: accounts, chosen starts, and a model that may be wrong."""
