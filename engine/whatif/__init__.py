"""What-if questions, each answered by the real core in a throwaway copy of its process."""
