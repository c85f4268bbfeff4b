"""Above the physical layer: senders, copies, order, counts of loss, fragments and checked files."""
