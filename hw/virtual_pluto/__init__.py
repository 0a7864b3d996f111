"""A simulated AD936x board that speaks the iiod protocol on loopback, to unmodified libiio and pyadi-iio."""
