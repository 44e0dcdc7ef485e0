"""Convolutional building blocks that the segmenter and the recogniser share."""

from torch import Tensor, nn

from inkbeam.training.processor import Conv2d

Pair = int | tuple[int, int]


def convolution(
    inputs: int, outputs: int, kernel: Pair = 3, stride: Pair = 1, padding: Pair = 1
) -> nn.Sequential:
    """Build a convolution, batch norm and ReLU, which ONNX Runtime fuses into one kernel."""
    return nn.Sequential(
        Conv2d(inputs, outputs, kernel, stride, padding, bias=False),
        nn.BatchNorm2d(outputs),
        nn.ReLU(inplace=True),
    )


class Residual(nn.Module):
    """`depth` convolutions with a shortcut around them."""

    def __init__(self, channels: int, depth: int, kernel: tuple[int, int] = (3, 3)) -> None:
        super().__init__()
        padding = kernel[0] // 2, kernel[1] // 2
        layers = [
            layer
            for _ in range(depth)
            for layer in convolution(channels, channels, kernel, padding=padding)
        ]
        self.body = nn.Sequential(*layers[:-1])

    def forward(self, features: Tensor) -> Tensor:
        summed: Tensor = features + self.body(features)
        return summed.relu_()
