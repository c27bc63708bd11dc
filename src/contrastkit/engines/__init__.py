"""Ask patsy or formulaic to parse, evaluate and name. Their private names stay in here."""
