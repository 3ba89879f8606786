"""What the API and the workers share: configuration, domain, units, errors and the store."""
