"""The nuHOPS equation, free of any representation of the state."""
