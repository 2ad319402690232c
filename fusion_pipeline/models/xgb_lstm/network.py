"""The two-layer LSTM (equation 7) and its loss (equation 9), in PyTorch."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

LSTM_LAYERS = 2
# The log variance stays within plus and minus this. Hours that are always 0 would otherwise drive
# the loss down without end.
MAX_LOG_VARIANCE = 7.0


class Network(torch.nn.Module):
    """From (windows, steps, inputs) to a mean and a log variance for each step and output."""

    def __init__(self, inputs: int, units: int, outputs: int, seed: int) -> None:
        super().__init__()
        # The layers start empty, because the usual initialization draws from the global generator.
        self.lstm = torch.nn.LSTM(inputs, units, LSTM_LAYERS, batch_first=True, device="meta")
        self.head = torch.nn.Linear(units, 2 * outputs, device="meta")
        self.to_empty(device="cpu")
        generator = torch.Generator().manual_seed(seed)
        limit = units**-0.5
        for weights in self.lstm.parameters():
            torch.nn.init.uniform_(weights, -limit, limit, generator)
        # With a head of zeros, an untrained network corrects nothing.
        for weights in self.head.parameters():
            torch.nn.init.zeros_(weights)

    def forward(self, windows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The mean and the log variance, each by window, step and output."""
        states, _ = self.lstm(windows)
        mean, unbounded = self.head(states).chunk(2, dim=-1)
        log_variance = MAX_LOG_VARIANCE * torch.tanh(unbounded / MAX_LOG_VARIANCE)
        return mean, log_variance


def heteroscedastic_loss(
    mean: torch.Tensor, log_variance: torch.Tensor, target: torch.Tensor
) -> torch.Tensor:
    """The Gaussian negative log likelihood (equation 9), averaged over the known targets."""
    is_known = ~target.isnan()
    error = target[is_known] - mean[is_known]
    log_variance = log_variance[is_known]
    return 0.5 * (torch.exp(-log_variance) * error**2 + log_variance).mean()


@contextmanager
def one_thread() -> Iterator[None]:
    """Runs PyTorch on one thread.

    Sums then have one order on any machine, and a network this small gains nothing from more.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
