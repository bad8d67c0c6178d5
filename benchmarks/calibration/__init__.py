"""Whether the errors and the verdicts mean what they say."""
