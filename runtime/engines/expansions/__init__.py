"""The approximations of Andersen and Piterbarg, chapters 7 to 9."""
