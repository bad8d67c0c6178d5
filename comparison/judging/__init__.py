"""From estimates to verdicts, and the tables that hold them."""
