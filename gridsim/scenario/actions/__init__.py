"""What happens at a run's stops. Each kind of action is one class, in one file."""
