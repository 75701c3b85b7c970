"""Work on files and recorded flow: offline matching and the replay of real order data."""
