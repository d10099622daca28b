"""From the tracks of the policies to the answer: estimates, a verdict and warnings."""
