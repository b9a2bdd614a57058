"""All that is done for the sake of files that earlier releases stored."""
