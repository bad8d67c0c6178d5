"""From what the caller asked for to jobs. All but `plan` load nothing heavy, so bad input is refused at once."""
