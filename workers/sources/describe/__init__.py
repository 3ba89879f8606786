"""Says what files hold, for `inspect`, and which product they make, for `init --from`."""
