"""What each peak of the search really is: its rival explanations, and one candidate for each source."""
