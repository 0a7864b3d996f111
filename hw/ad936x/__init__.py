"""AD936x boards over IIO. libiio is loaded only when a board is opened."""
