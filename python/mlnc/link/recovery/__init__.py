"""What is tried when a payload's CRC fails, and on what evidence."""
