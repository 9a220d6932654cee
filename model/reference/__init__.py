"""Float64 references of both methods. They share no logic with the C."""
