"""What fills the database: the inputs, the stages, and the engine that runs them."""
