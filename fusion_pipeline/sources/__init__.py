"""Files and web services in, frames out."""
