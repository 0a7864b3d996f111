"""Makes each tap's gain and delay. Applying them to samples is the engines' job."""
