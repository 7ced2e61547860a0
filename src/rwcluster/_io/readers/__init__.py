"""A reader for each format. `reading` tells the formats apart."""
