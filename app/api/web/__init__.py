"""What all routes share: parameters, access, threads, answers and errors."""
