"""One file for each subject. A check is a frozen dataclass whose fields give its size and pass marks."""
