"""The LSTM (Hochreiter and Schmidhuber, 1997) in PyTorch, and its training. Importing this needs the extra `train`."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import NDArray

from liestream.lie import Array
from liestream.models.torque.familiarity import MIN_SCALE

Windows = NDArray[np.float32]
UNITS, LAYERS = 50, 2
_BATCH, _BATCHES = 128, 40  # an epoch has as many batches however long the log is
_PATIENCE = 6


class Network(torch.nn.Module):
    """From windows (batch x time x inputs) to torques, both in SI units. Untrained, it gives the targets' mean."""

    def __init__(self, windows: Windows, targets: Array) -> None:
        super().__init__()
        self.centre = torch.tensor(windows[:, -1].mean(axis=0, dtype=float), dtype=torch.float32)
        self.scale = torch.tensor(np.maximum(windows[:, -1].std(axis=0, dtype=float), MIN_SCALE), dtype=torch.float32)
        self.offset = torch.tensor(targets.mean(axis=0), dtype=torch.float32)
        self.gain = torch.tensor(targets.std(axis=0) + 1e-9, dtype=torch.float32)
        self.lstm = torch.nn.LSTM(windows.shape[2], UNITS, LAYERS, batch_first=True)
        self.dropout = torch.nn.Dropout(0.05)
        self.head = torch.nn.Linear(UNITS, targets.shape[1])
        torch.nn.init.zeros_(self.head.weight)
        torch.nn.init.zeros_(self.head.bias)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        states, _ = self.lstm((windows - self.centre) / self.scale)
        torque: torch.Tensor = self.head(self.dropout(states[:, -1])) * self.gain + self.offset
        return torque

    def predict(self, windows: Windows) -> Array:
        """Without dropout, a block at a time."""
        self.eval()
        with torch.inference_mode():
            blocks = torch.split(torch.from_numpy(windows), 1024)
            return torch.cat([self(block) for block in blocks]).numpy().astype(float)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """One thread, as more are no quicker at this size and change the bits. The caller's torch is left as it was."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def fit(
    network: Network,
    learn: tuple[Windows, Array],
    held_out: tuple[Windows, Array],
    epochs: int,
    progress: Callable[[int, float], None],
) -> tuple[int, bool]:
    """Trains with early stopping on `held_out`. Returns the epochs run, and whether Ctrl-C ended them."""

    def loss() -> tuple[float, float]:
        errors = network.predict(held_out[0]) - held_out[1]
        return float(np.mean((errors / network.gain.numpy()) ** 2)), float(np.sqrt(np.mean(errors**2)))

    optimiser = torch.optim.AdamW(network.parameters(), lr=5e-3, weight_decay=0.01)
    best, stale, slowed, epoch, interrupted = (loss()[0], copy.deepcopy(network.state_dict())), 0, 0, 0, False
    try:
        while epoch < epochs and slowed < 3:
            _epoch(network, optimiser, *learn)
            epoch, (relative, error) = epoch + 1, loss()
            stale = 0 if relative < 0.99 * best[0] else stale + 1
            if relative < best[0]:
                best = relative, copy.deepcopy(network.state_dict())
            if stale == _PATIENCE:
                stale, slowed = 0, slowed + 1
                optimiser.param_groups[0]["lr"] /= 3
            progress(epoch, error)
    except KeyboardInterrupt:
        interrupted = True
    network.load_state_dict(best[1])
    return epoch, interrupted


def polish(network: Network, windows: Windows, targets: Array, epochs: int) -> None:
    """Fine-tunes with a decaying learning rate, to take in the rows that were held out."""
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.01)
    for epoch in range(epochs):
        optimiser.param_groups[0]["lr"] = 2e-3 * (1 - epoch / epochs) ** 2
        _epoch(network, optimiser, windows, targets)


def _epoch(network: Network, optimiser: torch.optim.Optimizer, windows: Windows, targets: Array) -> None:
    network.train()
    for rows in torch.randint(len(windows), (_BATCHES, _BATCH)).numpy():
        errors = (network(torch.from_numpy(windows[rows])) - torch.from_numpy(targets[rows]).float()) / network.gain
        optimiser.zero_grad()
        torch.nn.functional.huber_loss(errors, torch.zeros_like(errors)).backward()  # type: ignore[no-untyped-call]
        optimiser.step()
