"""Communities that last from one input to the next: their ids, a start from earlier labels, and batches."""
