"""Plans, computes and stores stages. It is handed them, and knows none in particular."""
