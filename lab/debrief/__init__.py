"""Why an account won or lost, from a simulation, a store or the account's own history."""
