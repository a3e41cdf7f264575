"""What is priced, apart from how it is priced."""
