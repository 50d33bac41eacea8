"""Many runs of one scenario: spreading them over workers, and summing them up."""
