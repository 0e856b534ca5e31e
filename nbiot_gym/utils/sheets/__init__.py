"""The one reader of users' files of values; start at `sheet`. It loads pandas, so import it only to read."""
