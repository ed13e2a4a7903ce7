"""What `fgt-pricer price` does, once its flags are read."""
