"""What is known of one sensor, under every kind of model. Each file owns the record that it declares."""
