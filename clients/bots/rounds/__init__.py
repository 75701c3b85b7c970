"""The market of Clack, Court and Zaparanuks (2020), which moves in rounds."""
