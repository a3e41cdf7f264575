"""From rows of text to numbers and dates, by what each column holds."""
