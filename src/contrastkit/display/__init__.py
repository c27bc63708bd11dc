"""Text, HTML and pictures made from plain numbers and names. Computes no statistics."""
