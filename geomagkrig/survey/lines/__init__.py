"""The lines of a survey: how they are found, how they lie, and where they meet."""
