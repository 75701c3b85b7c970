"""What clients see: messages, answers and their encodings."""
