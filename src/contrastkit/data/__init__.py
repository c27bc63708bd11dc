"""Any table, whole or in chunks, as typed columns. Nothing after this knows what held them."""
