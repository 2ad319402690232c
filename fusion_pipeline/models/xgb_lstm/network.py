"""The two-layer LSTM (7) and its loss (9), in PyTorch."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch

LAYERS = 2
# Hours that are always 0 would otherwise drive the loss down without end.
MAX_LOG_VARIANCE = 7.0


class Network(torch.nn.Module):
    """From (windows, steps, inputs) to a mean and a log variance for each step and output."""

    def __init__(self, inputs: int, units: int, outputs: int, seed: int) -> None:
        super().__init__()
        # Built without values, because the usual initialization draws from the global generator.
        self.lstm = torch.nn.LSTM(inputs, units, LAYERS, batch_first=True, device="meta")
        self.head = torch.nn.Linear(units, 2 * outputs, device="meta")
        self.to_empty(device="cpu")
        generator = torch.Generator().manual_seed(seed)
        for weights in self.lstm.parameters():
            torch.nn.init.uniform_(weights, -(units**-0.5), units**-0.5, generator)
        # Untrained, it corrects nothing.
        for weights in self.head.parameters():
            torch.nn.init.zeros_(weights)

    def forward(self, windows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        mean, raw = self.head(self.lstm(windows)[0]).chunk(2, dim=-1)
        return mean, MAX_LOG_VARIANCE * torch.tanh(raw / MAX_LOG_VARIANCE)


def heteroscedastic_loss(
    mean: torch.Tensor, log_variance: torch.Tensor, target: torch.Tensor
) -> torch.Tensor:
    """Equation 9, averaged over the targets that are not NaN."""
    is_known = ~target.isnan()
    error, log_variance = target[is_known] - mean[is_known], log_variance[is_known]
    return 0.5 * (torch.exp(-log_variance) * error**2 + log_variance).mean()


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums then have one order on any machine, and a network this small gains nothing from more."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
