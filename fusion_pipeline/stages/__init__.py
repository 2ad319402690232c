"""The pipeline without its orchestrator: the one path for live runs and for backtests."""
