"""What individual histories tell: line lists, transmission trees, offspring and generation intervals."""
