"""What `generate` makes: the closed bilinear system of a truncation."""
