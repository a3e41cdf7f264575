"""From a file or a frame to rows of text."""
