# No factor is set.
{}
